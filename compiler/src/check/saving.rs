//! Temporaries: each way of enabling must save them, and one that reads its temporary only carries the rule on.

use super::Checking;
use crate::checked::{Form, Formula, Path, Vars, inputs_of};

/// Checks that each way of enabling gives each of the `missing` temporaries a value.
pub(super) fn check_saving(enabling: &Formula, missing: Vars) -> Checking<()> {
    match &enabling.form {
        _ if missing.is_empty() => Ok(()),
        Form::Or(parts) => parts.iter().try_for_each(|part| check_saving(part, missing)),
        Form::Saving { body, temporary, .. } => check_saving(body, missing & !Vars::only(*temporary)),
        _ => {
            Err(enabling.span.fault("this enables the rule without saving its temporary").help("add `saving T := ...`"))
        }
    }
}

/// A side that reads its temporary needs the witness to hold already, so it is innocuous and not enabling. Where it
/// holds, it is the one that assigns.
pub(super) fn separate_updates(path: &mut Path, temporaries: Vars) -> Checking<()> {
    let (mut sides, span) = (Vec::new(), path.enabling.span);
    add_sides(&path.enabling, &mut sides);
    let reads =
        |part: &Formula| matches!(&part.form, Form::Saving { value, .. } if inputs_of(value).meets(temporaries));
    let (updates, starts): (Vec<_>, Vec<_>) = sides.into_iter().cloned().partition(|side| side.contains(&reads));
    let Some(first) = updates.first() else { return Ok(()) };
    if temporaries.len() > 1 {
        return Err(first.span.fault("an assignment can only read a temporary if the rule has no other"));
    }
    if starts.is_empty() {
        let help = "add a side such as `... saving T := X or`";
        return Err(first.span.fault("this reads the temporary, but nothing gives it a first value").help(help));
    }
    let is_no_update = Formula::new(Form::Or(updates.iter().map(without_saving).collect()), span).negated();
    let starts = starts.iter().map(|start| provided(start, &is_no_update)).collect();
    path.enabling = Formula::new(Form::Or(starts), span);
    let innocuous = updates.into_iter().chain([path.innocuous.clone()]).collect();
    path.innocuous = Formula::new(Form::Or(innocuous), span.to(path.innocuous.span));
    Ok(())
}

fn add_sides<'f>(formula: &'f Formula, sides: &mut Vec<&'f Formula>) {
    match &formula.form {
        Form::Or(parts) => parts.iter().for_each(|part| add_sides(part, sides)),
        _ => sides.push(formula),
    }
}

fn without_saving(side: &Formula) -> Formula {
    match &side.form {
        Form::Exists(vars, body) => Formula::exists(*vars, without_saving(body)),
        Form::Saving { body, .. } => (**body).clone(),
        _ => side.clone(),
    }
}

/// `side`, which saves only where `condition` holds too.
fn provided(side: &Formula, condition: &Formula) -> Formula {
    let form = match &side.form {
        Form::Exists(vars, body) => Form::Exists(*vars, provided(body, condition).into()),
        Form::Saving { body, temporary, value } => {
            Form::Saving { body: provided(body, condition).into(), temporary: *temporary, value: value.clone() }
        }
        _ => Form::And(vec![side.clone(), condition.clone()]),
    };
    Formula::new(form, side.span)
}
