//! Checks what a file, or the prelude, says that its callees do.

use super::{Checking, Lowering, Names, TypeCheck, names};
use crate::builtins::Predicate;
use crate::checked::{Action, Case, Contract, Form, Pattern, Term, inputs_of, vars_of};
use crate::ir::{Literal, Name, Opcode};
use crate::syntax::ast;

/// The file's own contracts, and then those of the prelude for the other callees that `text` names.
pub(super) fn check_contracts<'a>(
    file: &ast::File<'a>,
    text: &str,
    names: &Names<'a>,
    check_types: TypeCheck,
) -> Checking<Vec<Contract>> {
    let mut contracts: Vec<Contract> = Vec::new();
    let shipped = names::PRELUDE_FILE.contracts.iter().filter(|contract| text.contains(contract.callee.text));
    for (index, written) in file.contracts.iter().chain(shipped).enumerate() {
        let (callee, is_own) = (Name::new(written.callee.text), index < file.contracts.len());
        if contracts.iter().any(|known| known.callee == callee) {
            if is_own {
                return Err(written.callee.span.fault(format!("`{callee}` already has a contract")));
            }
            continue;
        }
        let lowering = Lowering { in_prelude: !is_own, ..Lowering::new(names) };
        let equals = written.equals.as_ref().map(|case| lowering.case(case, check_types)).transpose()?;
        equals.iter().try_for_each(check_form)?;
        contracts.push(Contract { callee, equals, promises: written.promises.clone() });
    }
    Ok(contracts)
}

/// One call, with a variable of its own for each argument and result, and code that gives every result.
fn check_form(case: &Case) -> Checking<()> {
    let fits = match &case.rewrites[..] {
        [rewrite] if let Pattern::Instruction(call) = &rewrite.from => {
            let terms = || call.operands.iter().chain(&call.results);
            let (named, assigned) = (vars_of(terms()), rewrite.to.iter().map(Action::assigns).collect());
            call.opcode == Term::Literal(Literal::Opcode(Opcode::Call))
                && matches!(rewrite.nested.form, Form::Primitive(Predicate::Named, _))
                && !call.open
                && named.iter().count() == terms().count()
                && rewrite.from.results().is_subset(assigned)
                && inputs_of(&rewrite.to).is_subset(named)
        }
        _ => false,
    };
    match fits {
        true => Ok(()),
        false => Err(case.span.fault("a contract says what one call equals, with no condition").help(
            "write `contract X = call %name(A, B) => X = iadd A, B`, with each argument once, or `contract %name is pure`",
        )),
    }
}
