//! The types of instructions that rules write.

use cranelift_codegen::ir::instructions::{InstructionFormat, ResolvedConstraint};
use cranelift_codegen::ir::types::*;
use cranelift_codegen::ir::{Opcode, Type};
use smallvec::SmallVec;

/// The type of a number that a rule spells. It adapts to what it meets.
pub(crate) const UNTYPED: Type = INVALID;

/// The types that rules can match. An instruction on any other type is a barrier that no pattern matches.
pub(crate) const TYPES: [Type; 25] = [
    I8, I16, I32, I64, I128, F16, F32, F64, F128, I8X16, I16X8, I32X4, I64X2, F16X8, F32X4, F64X2, I8X8, I16X4, I32X2,
    F16X4, F32X2, I8X4, I16X2, F16X2, I8X2,
];

#[inline]
pub(crate) fn is_supported(ty: Type) -> bool {
    #[cold]
    fn is_listed(ty: Type) -> bool {
        TYPES.contains(&ty)
    }
    ty.is_lane() || is_listed(ty)
}

/// Whether constants of `ty` can be computed with.
pub(crate) fn is_word(ty: Type) -> bool {
    matches!(ty, I8 | I16 | I32 | I64)
}

/// `bits` cut to the width of `ty`.
pub(crate) fn truncate(bits: u64, ty: Type) -> u64 {
    match ty.bits() {
        width @ 1..64 => bits & ((1 << width) - 1),
        _ => bits,
    }
}

/// The signed reading of a constant.
pub(crate) fn signed(bits: u64, ty: Type) -> i64 {
    match ty.bits() {
        width @ 1..64 => (bits << (64 - width)) as i64 >> (64 - width),
        _ => bits as i64,
    }
}

/// Whether it is a float whose bits a number can spell.
#[inline]
pub(crate) fn is_small_float(ty: Type) -> bool {
    matches!(ty, F16 | F32 | F64)
}

/// The size in bytes of one of [`TYPES`].
#[inline]
pub(super) fn supported_size(ty: Type) -> Option<u8> {
    match ty {
        I8 | I16 | I32 | I64 => Some(ty.lane_bits() as u8 / 8),
        _ => is_supported(ty).then(|| ty.bytes() as u8),
    }
}

/// The type of the bytes that a plain load or store touches, given the type of its value.
pub(crate) fn accessed_type(opcode: Opcode, value: Type) -> Type {
    use Opcode::*;
    match opcode {
        Uload8 | Sload8 | Istore8 => I8,
        Uload16 | Sload16 | Istore16 => I16,
        Uload32 | Sload32 | Istore32 => I32,
        Uload8x8 | Sload8x8 => I8X8,
        Uload16x4 | Sload16x4 => I16X4,
        Uload32x2 | Sload32x2 => I32X2,
        _ => value,
    }
}

/// Whether `opcode` with the type `from` and the result `to` changes nothing, and so stands for its operand.
pub(crate) fn is_identity(opcode: Opcode, from: Type, to: Type) -> bool {
    from == to && matches!(opcode, Opcode::Uextend | Opcode::Sextend | Opcode::Ireduce | Opcode::Bitcast)
}

#[derive(Clone, Debug)]
pub(crate) struct Typing {
    pub control: Type,
    pub operands: SmallVec<[Type; 3]>,
    pub results: SmallVec<[Type; 2]>,
}

/// Types an instruction, or finds it ill-typed.
///
/// `operands` are in Cranelift's order, with an address as its pointer type and a number as [`UNTYPED`]. `written`
/// is the type after the dot, and `expected` is a hint from the value that the first result replaces.
pub(crate) fn resolve(
    opcode: Opcode,
    written: Option<Type>,
    operands: &[Type],
    expected: Option<Type>,
) -> Option<Typing> {
    let constraints = opcode.constraints();
    if operands.len() != constraints.num_fixed_value_arguments() {
        return None;
    }
    if !constraints.is_polymorphic() {
        return with_control(opcode, UNTYPED, operands);
    }
    let attempt =
        |control: Type| can_control(opcode, control).then(|| with_control(opcode, control, operands)).flatten();
    if let Some(written) = written {
        return attempt(written);
    }
    if !constraints.use_typevar_operand() {
        return attempt(expected?);
    }
    let is_select = opcode.format() == InstructionFormat::Ternary;
    let leading = *operands.get(usize::from(is_select))?;
    if leading != UNTYPED {
        return attempt(leading);
    }
    // An address, a shift count or a condition would fit too, but says nothing about the number.
    let gives_expected = |typing: &Typing| typing.results.first().is_none_or(|first| Some(*first) == expected);
    expected
        .and_then(attempt)
        .filter(gives_expected)
        .or_else(|| operands.iter().rev().copied().chain(expected).find_map(attempt))
}

/// Whether `opcode.ty` exists. Cranelift panics when asked about the operands of one that does not.
pub(crate) fn can_control(opcode: Opcode, ty: Type) -> bool {
    let is_allowed = || opcode.constraints().ctrl_typeset().is_some_and(|allowed| allowed.contains(ty));
    ty != UNTYPED && is_supported(ty) && opcode != Opcode::ExtractVector && is_allowed()
}

fn with_control(opcode: Opcode, control: Type, operands: &[Type]) -> Option<Typing> {
    let constraints = opcode.constraints();
    let mut typing = Typing { control, operands: SmallVec::new(), results: SmallVec::new() };
    for (index, &given) in operands.iter().enumerate() {
        typing.operands.push(match constraints.value_argument_constraint(index, control) {
            ResolvedConstraint::Bound(ty) if given == ty || given == UNTYPED && ty.is_int() => ty,
            ResolvedConstraint::Free(allowed) if given == UNTYPED && allowed.contains(I32) => I32,
            ResolvedConstraint::Free(allowed) if given != UNTYPED && allowed.contains(given) => given,
            _ => return None,
        });
    }
    typing.results.extend((0..constraints.num_fixed_results()).map(|index| constraints.result_type(index, control)));
    let fits = match opcode {
        Opcode::Bitcast => typing.operands[0].bits() == control.bits(),
        Opcode::FcvtFromSint | Opcode::FcvtFromUint | Opcode::FcvtToSintSat | Opcode::FcvtToUintSat => {
            typing.operands[0].lane_count() == control.lane_count()
        }
        _ => true,
    };
    (fits && typing.results.iter().all(|ty| is_supported(*ty))).then_some(typing)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_opcode_and_type_make_cranelift_panic() {
        let mut typed = 0;
        for &opcode in Opcode::all() {
            for ty in TYPES {
                let operands = vec![ty; opcode.constraints().num_fixed_value_arguments()];
                typed += usize::from(resolve(opcode, Some(ty), &operands, None).is_some());
            }
        }
        assert!(typed > 500);
    }

    #[test]
    fn numbers_adapt_and_extensions_widen() {
        assert_eq!(resolve(Opcode::Isub, None, &[UNTYPED, I16], None).unwrap().operands[..], [I16, I16]);
        assert_eq!(resolve(Opcode::Store, None, &[UNTYPED, I64], Some(I32)).unwrap().control, I32);
        assert_eq!(resolve(Opcode::Ishl, None, &[UNTYPED, I8], Some(I64)).unwrap().control, I64);
        assert_eq!(resolve(Opcode::Uextend, None, &[I8], Some(I32)).unwrap().results[..], [I32]);
        assert!(resolve(Opcode::Uextend, Some(I8), &[I32], None).is_none());
        assert!(resolve(Opcode::Fadd, None, &[I32, I32], None).is_none());
    }
}
