//! Checks that a right side fits the place that it is for.

use super::Checking;
use crate::checked::{Action, Case, Construction, Instruction, Pattern, Rewrite, Vars, vars_of};
use crate::ir::{Onward, Opcode, effects};

/// Checks that right sides assign only new variables and the results that they replace, and fit their sites.
pub(super) fn check_assignments(case: &Case) -> Checking<()> {
    let name = |vars: Vars| vars.iter().next().map(|var| &case.variables[var]);
    let conditions =
        case.path.iter().flat_map(|path| [&path.enabling, &path.innocuous]).chain([&case.guard, &case.filter]);
    let tested = conditions.map(|formula| formula.free).collect::<Vars>();
    if let Some(temporary) = name(tested & case.temporaries) {
        return Err(temporary
            .span
            .fault(format!("only the rewrite and the witness can read the temporary `{}`", temporary.name)));
    }
    let matched =
        case.rewrites.iter().fold(tested, |vars, rewrite| vars | vars_of(rewrite.from.terms()) | rewrite.nested.free);
    let replaced = case.rewrites.iter().map(|rewrite| rewrite.from.results()).collect::<Vars>();
    let params = case.rewrites.iter().filter(|rewrite| matches!(rewrite.from, Pattern::Param(_)));
    let params = params.map(|rewrite| rewrite.from.results()).collect::<Vars>();
    let mut assigned = Vars::EMPTY;
    for rewrite in &case.rewrites {
        if rewrite.node.is_none() && case.rewrites.len() > 1 {
            return Err(rewrite.from_span.fault("each of several rewrites needs a name for its node, as in `P: ...`"));
        }
        for (index, action) in rewrite.to.iter().enumerate() {
            if let Some(taken) = name(action.assigns() & (assigned | case.temporaries | matched & !replaced)) {
                let fault = rewrite.to_span.fault(format!("`{}` already has a definition", taken.name));
                return Err(
                    fault.help("a rewrite assigns the results of what it replaces, and new variables, once each")
                );
            }
            if let Some(early) = name(action.operands() & rewrite.from.results() & !assigned) {
                return Err(rewrite
                    .to_span
                    .fault(format!("`{}` is read here, but its definition is being replaced", early.name)));
            }
            if let Some(param) = name(action.assigns() & params & !rewrite.from.results()) {
                return Err(rewrite
                    .to_span
                    .fault(format!("only its own rewrite can replace the parameter `{}`", param.name)));
            }
            assigned |= action.assigns();
            check_site(rewrite, action, index + 1 == rewrite.to.len())?;
            if let Action::Emit(shortcut) = action
                && shortcut.is_shortcut()
            {
                check_shortcut(case, rewrite, shortcut, &rewrite.to[index + 1..])?;
            }
        }
        if let Pattern::Instruction(from) = &rewrite.from
            && from.named_opcode().is_some_and(|opcode| opcode.is_terminator())
            && !matches!(rewrite.to.last(), Some(Action::Emit(last)) if last.ends_block())
            && !matches!(rewrite.to.last(), Some(Action::Construct(Construction::StartOver)))
        {
            return Err(rewrite.to_span.fault("a block must still end in a `jump`, `brif` or `trap`"));
        }
    }
    Ok(())
}

fn check_site(rewrite: &Rewrite, action: &Action, is_last: bool) -> Checking<()> {
    let replaces_branch = matches!(&rewrite.from, Pattern::Instruction(from)
        if from.named_opcode().is_some_and(|opcode| opcode.is_terminator() && !opcode.traits().meets(effects::CALL)));
    let replaces = |opcode| matches!(&rewrite.from, Pattern::Instruction(from) if from.named_opcode() == Some(opcode));
    let is_alone = rewrite.to.len() == 1;
    let problem = match action {
        _ if matches!(rewrite.from, Pattern::Decl(_)) => "a slot can only be replaced by `skip`",
        Action::Construct(Construction::CallDirectly) if !(is_alone && replaces(Opcode::CallIndirect)) => {
            "`call_directly` stands alone, in place of a `call_indirect`"
        }
        Action::Construct(Construction::StartOver)
            if !(is_alone && (replaces(Opcode::Call) || replaces(Opcode::ReturnCall))) =>
        {
            "`start_over` stands alone, in place of a `call` or `return_call`"
        }
        Action::Construct(
            Construction::CopyTarget | Construction::CopyTrip | Construction::CopyLoop | Construction::MergeTarget,
        ) if !(is_alone && matches!(rewrite.from, Pattern::Skip)) => {
            "`copy_target`, `copy_trip`, `copy_loop` and `merge_target` stand alone, in place of `skip`"
        }
        Action::Emit(to) if to.ends_block() && !(is_last && replaces_branch) => {
            "an instruction that ends a block can only come last, in place of another"
        }
        _ => return Ok(()),
    };
    Err(rewrite.to_span.fault(problem))
}

/// `later` are the steps after the shortcut. They may not run, so nothing else may depend on them.
fn check_shortcut(case: &Case, rewrite: &Rewrite, shortcut: &Instruction, later: &[Action]) -> Checking<()> {
    let is_check = |opcode| matches!(opcode, Opcode::Trapz | Opcode::Trapnz);
    let replaced = if let Pattern::Instruction(from) = &rewrite.from { from.named_opcode() } else { None };
    let goes_on = matches!(rewrite.from, Pattern::Skip) || replaced.is_some_and(is_check);
    let is_plain = |action: &Action| match action {
        Action::Emit(own) => own.named_opcode().is_some_and(|opcode| {
            is_check(opcode) || opcode.traits().meets(effects::PURE | effects::JUMP | effects::BRANCH)
        }),
        _ => false,
    };
    let has_one_next = shortcut.position_of(Onward::Next).is_some()
        && shortcut.operands.get(1).is_some_and(|first| shortcut.operands.get(2).is_some_and(|other| first != other));
    let problem = match () {
        () if !has_one_next => "only a `brif` can have the arms `next` and `done`, and just one of its arms is `next`",
        () if case.rewrites.len() > 1 || case.path.is_some() => {
            "a rule with `next` rewrites one node, and has no `followed by` or `preceded by`"
        }
        () if !goes_on && replaced != Some(Opcode::Brif) => {
            "a `brif` with `next` stands in place of a `brif`, `trapz`, `trapnz` or `skip`"
        }
        () if shortcut.position_of(Onward::Done).is_some() != goes_on => {
            "the other arm is an edge in place of a `brif`, and `done` anywhere else"
        }
        () if !later.iter().all(is_plain) => "only pure instructions, `trapz`, `trapnz` and branches can follow `next`",
        () => return Ok(()),
    };
    Err(rewrite.to_span.fault(problem))
}
