//! What a host has promised about the world outside its functions.

use std::sync::Arc;

use clif_rules_compiler::ir::Name;
use cranelift_codegen::ir::{ExternalName, Function, LibCall, Signature, UserFuncName};
use rustc_hash::FxHashMap;

use super::{Summary, VolatileSet};

/// Callees that are no function of the module, for [`Builder::assume`](crate::Builder::assume).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Callee {
    /// One of Cranelift's libcalls. The summary takes the place of what is known of it.
    LibCall(LibCall),
    /// What a `call_indirect` of this constant calls.
    Address(u64),
    /// What any `call_indirect` with this signature calls, unless its address has a summary.
    Signature(Signature),
}

/// The contents of a symbol that never change, for [`Builder::read_only_data`](crate::Builder::read_only_data).
#[derive(Clone, Debug, Default)]
pub struct ReadOnlyData {
    pub(crate) bytes: Vec<u8>,
    /// The addresses that are filled in later, by their offsets.
    pub(crate) pointers: std::collections::BTreeMap<u32, Option<Entry>>,
}

/// A function whose address is in read-only data.
#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub name: UserFuncName,
    pub colocated: bool,
}

impl ReadOnlyData {
    /// The symbol holds these bytes.
    pub fn new(bytes: impl Into<Vec<u8>>) -> ReadOnlyData {
        ReadOnlyData { bytes: bytes.into(), ..ReadOnlyData::default() }
    }

    /// At `offset` there is the address of the function called `name` instead.
    #[must_use]
    pub fn function(mut self, offset: u32, name: UserFuncName) -> ReadOnlyData {
        self.pointers.insert(offset, Some(Entry { name, colocated: false }));
        self
    }

    /// At `offset` there is some other address instead.
    #[must_use]
    pub fn pointer(mut self, offset: u32) -> ReadOnlyData {
        self.pointers.insert(offset, None);
        self
    }

    pub(crate) fn functions(&self) -> impl Iterator<Item = &Entry> {
        self.pointers.values().flatten()
    }
}

#[derive(Clone, Default)]
pub(crate) struct Assumptions {
    pub volatile: VolatileSet,
    pub callees: Vec<(Callee, Summary)>,
    /// From the contracts of added rule files.
    pub contracts: Vec<(Name, Summary)>,
    pub data: FxHashMap<UserFuncName, Arc<ReadOnlyData>>,
}

/// The name under which a module defines what `func` calls `name`.
pub(crate) fn defined_name(func: &Function, name: &ExternalName) -> Option<UserFuncName> {
    match name {
        ExternalName::User(name) => Some(UserFuncName::User(func.params.user_named_funcs().get(*name)?.clone())),
        ExternalName::TestCase(name) => Some(UserFuncName::Testcase(name.clone())),
        ExternalName::LibCall(_) | ExternalName::KnownSymbol(_) => None,
    }
}
