//! What the optimizer may know of the data that a host defines.

use cranelift_codegen::ir::UserFuncName;
use cranelift_module::{DataDescription, DataId, FuncId, Init, Module, ModuleRelocTarget};

use super::OptimizingModule;
use crate::ReadOnlyData;

/// The optimizer keeps a copy, and larger data is seldom read at fixed places.
const MOST_BYTES: usize = 1 << 16;

impl<M: Module> OptimizingModule<M> {
    /// Nothing if the data may change, or the linker may replace it.
    pub(super) fn read_only(&self, id: DataId, description: &DataDescription) -> Option<ReadOnlyData> {
        let declared = self.declarations().get_data_decl(id);
        (!declared.writable && !declared.tls && declared.linkage.is_final()).then_some(())?;
        let data = match &description.init {
            Init::Bytes { contents } if contents.len() <= MOST_BYTES => ReadOnlyData::new(&**contents),
            Init::Zeros { size } if *size <= MOST_BYTES => ReadOnlyData::new(vec![0; *size]),
            _ => return None,
        };
        let mut data = description.data_relocs.iter().fold(data, |data, (offset, ..)| data.pointer(*offset));
        for (offset, callee) in &description.function_relocs {
            let entry = match description.function_decls[*callee] {
                ModuleRelocTarget::User { namespace: 0, index } => {
                    let colocated = self.declarations().get_function_decl(FuncId::from_u32(index)).linkage.is_final();
                    Some(crate::model::Entry { name: UserFuncName::user(0, index), colocated })
                }
                _ => None,
            };
            data.pointers.insert(*offset, entry);
        }
        Some(data)
    }
}
