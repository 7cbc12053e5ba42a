//! All that differs between the releases of Cranelift. The build script sets `cranelift_0_138` from 0.138 on.
//!
//! A new opcode needs nothing here, since `vocabulary` makes it a barrier. Nor does a new flag: an access that has
//! any but those listed in [`plain`] is a barrier too.

use cranelift_codegen::ir::MemFlagsData;

/// Whether the bytes that a load with these flags reads are the same for as long as the function runs.
pub(crate) fn never_changes(flags: MemFlagsData) -> bool {
    flags.readonly() && (flags.can_move() || !cfg!(cranelift_0_138))
}

/// Whether `flags` say nothing but what the model knows about. `volatile` is one that it does not.
pub(crate) fn is_understood(flags: MemFlagsData) -> bool {
    flags == plain(flags, flags.readonly(), flags.can_move())
}

/// `flags` without `can_move`, and `readonly` or not.
pub(crate) fn pinned(flags: MemFlagsData, readonly: bool) -> MemFlagsData {
    if is_understood(flags) { plain(flags, readonly, false) } else { flags }
}

/// The trap code, region, byte order and alignment of `flags`, with these two promises.
fn plain(flags: MemFlagsData, readonly: bool, can_move: bool) -> MemFlagsData {
    let kept = MemFlagsData::new().with_trap_code(flags.trap_code()).with_alias_region(flags.alias_region());
    let kept = flags.explicit_endianness().map_or(kept, |order| kept.with_endianness(order));
    promising(kept, Promises { aligned: flags.aligned(), readonly, can_move })
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Promises {
    pub aligned: bool,
    pub readonly: bool,
    pub can_move: bool,
}

/// Adds promises to `flags`, which make none.
#[cfg(cranelift_0_138)]
pub(crate) fn promising(flags: MemFlagsData, promises: Promises) -> MemFlagsData {
    flags.with_aligned(promises.aligned).with_readonly(promises.readonly).with_can_move(promises.can_move)
}

/// Adds promises to `flags`, which make none.
#[cfg(not(cranelift_0_138))]
pub(crate) fn promising(flags: MemFlagsData, promises: Promises) -> MemFlagsData {
    let flags = if promises.aligned { flags.with_aligned() } else { flags };
    let flags = if promises.readonly { flags.with_readonly() } else { flags };
    if promises.can_move { flags.with_can_move() } else { flags }
}
