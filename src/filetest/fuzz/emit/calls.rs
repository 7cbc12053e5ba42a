//! Steps that call: other routines, and the stand-ins for functions that the file does not define.

use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{
    AbiParam, BlockArg, DebugTag, ExceptionTableData, ExceptionTableItem, ExtFuncData, ExternalName, FuncRef,
    GlobalValueData, InstBuilder, MemFlagsData, Signature, StackSlotKey, Type, UserExternalName, UserStackMapEntry,
    Value,
};

use super::memory::{PLAIN_ROOTS, Root, STACK_LIMIT_CELL};
use super::{Emitter, Home, PARAMETERS, POINTER, routine_name};
use crate::filetest::fuzz::recipe::Step;

impl Emitter<'_> {
    /// A function that takes `parameters` and returns an `i64`.
    pub(super) fn callee(&mut self, name: &str, parameters: &[Type]) -> FuncRef {
        let params = parameters.iter().copied().map(AbiParam::new).collect();
        self.import(name, Signature { params, ..self.builder.func.signature.clone() })
    }

    fn import(&mut self, name: &str, signature: Signature) -> FuncRef {
        if let Some((_, callee)) = self.callees.iter().find(|(known, _)| known == name) {
            return *callee;
        }
        let signature = self.builder.import_signature(signature);
        let data = ExtFuncData { name: ExternalName::testcase(name), signature, colocated: true, patchable: false };
        let callee = self.builder.import_function(data);
        self.callees.push((name.into(), callee));
        callee
    }

    /// A symbol that nothing uses, since nothing could define it. It is there to be printed.
    pub(super) fn declare_symbol(&mut self) {
        let name = ExternalName::User(self.builder.func.declare_imported_user_function(UserExternalName::new(1, 7)));
        self.builder.create_global_value(GlobalValueData::Symbol {
            name,
            offset: 8.into(),
            colocated: false,
            tls: false,
        });
    }

    /// A stand-in that only looks, or one that also writes through a pointer.
    fn outside_call(&mut self) -> (FuncRef, Value) {
        let pointer = match (self.rng.u8(..8), self.pick(&PLAIN_ROOTS)) {
            (0..3, _) => return (self.callee("show", &[I64]), self.operand(I64)),
            (3 | 4, _) => self.escape_cell(),
            (5, _) if let Home::Slot(slot, _) = self.home(POINTER) => self.builder.ins().stack_addr(I64, slot, 0),
            (_, root) => {
                let offset = self.pick(&[0, 0, 4, 8]);
                self.pointer_to(root, offset)
            }
        };
        (self.callee("clobber", &[I64]), pointer)
    }

    /// A direct or indirect call of a stand-in, at times with debug tags.
    pub(super) fn call_outside(&mut self) {
        let (callee, argument) = self.outside_call();
        let call = if self.one_in(6) {
            let signature = self.builder.func.dfg.ext_funcs[callee].signature;
            let address = self.builder.ins().func_addr(I64, callee);
            self.marked(|builder| builder.ins().call_indirect(signature, address, &[argument]))
        } else {
            self.marked(|builder| builder.ins().call(callee, &[argument]))
        };
        if self.one_in(6) {
            self.builder.func.debug_tags.set(call, [DebugTag::User(self.marks)]);
        }
        let result = self.builder.inst_results(call)[0];
        if self.rng.bool() {
            self.keep(result);
        }
    }

    /// Spills a value around a call whose stack map names the slot, so that the callee may rewrite it.
    pub(super) fn safepoint(&mut self) {
        let ty = self.pick(&[I32, I64]);
        let (slot, root) = (self.new_slot(ty.bytes()), self.operand(ty));
        self.write(Home::Slot(slot, ty), root);
        let callee = self.callee("collect", &[]);
        let call = self.marked(|builder| builder.ins().call(callee, &[]));
        self.builder.func.dfg.append_user_stack_map_entry(call, UserStackMapEntry { ty, slot, offset: 0 });
        if !self.one_in(4) {
            let moved = self.read(Home::Slot(slot, ty));
            self.keep(moved);
        }
    }

    /// A `try_call`. Nothing throws, so the handler is only there to be compiled.
    pub(super) fn try_call(&mut self, handler_steps: &[Step]) {
        let (callee, argument) = self.outside_call();
        let [normal, handler] = [(); 2].map(|()| self.builder.create_block());
        let [result, payload] = [normal, handler].map(|block| self.builder.append_block_param(block, I64));
        let dfg = &mut self.builder.func.dfg;
        let returned = dfg.block_call(normal, &[BlockArg::TryCallRet(0)]);
        let caught = ExceptionTableItem::Default(dfg.block_call(handler, &[BlockArg::TryCallExn(0)]));
        let table =
            dfg.exception_tables.push(ExceptionTableData::new(dfg.ext_funcs[callee].signature, returned, [caught]));
        self.marked(|builder| builder.ins().try_call(callee, &[argument], table));

        self.builder.switch_to_block(handler);
        self.steps(handler_steps);
        self.builder.ins().jump(normal, &[payload.into()]);
        self.builder.switch_to_block(normal);
        self.keep(result);
    }

    /// A later routine and arguments for it, if there is one.
    fn routine_call(&mut self, p: Root, q: Root) -> Option<(FuncRef, Vec<Value>)> {
        let routine = self.rng.choice(self.routine + 1..self.recipe.routines.len())?;
        self.is_called[routine] = true;
        let mut arguments =
            vec![self.parameters.mem, self.pointer_to(p, 0), self.pointer_to(q, 0), self.parameters.nullable];
        arguments.extend(PARAMETERS[arguments.len()..].iter().map(|ty| self.operand(*ty)));
        Some((self.import(&routine_name(routine), self.builder.func.signature.clone()), arguments))
    }

    pub(super) fn call_routine(&mut self) {
        let (p, q) = (self.lasting_root(), self.pick(&PLAIN_ROOTS));
        if let Some((callee, arguments)) = self.routine_call(p, q) {
            let moves_limit = self.recipe.limits_stack && self.rng.bool();
            if moves_limit {
                let (condition, [above, below]) = (self.condition(), [i64::MAX, 0].map(|end| self.iconst(I64, end)));
                let limit = self.builder.ins().select(condition, above, below);
                self.store_stack_limit(limit);
            }
            let call = self.marked(|builder| builder.ins().call(callee, &arguments));
            if moves_limit {
                self.lift_stack_limit();
            }
            self.keep(self.builder.inst_results(call)[0]);
        }
    }

    /// The limit is either above every stack or below, so the sizes of frames do not matter.
    fn store_stack_limit(&mut self, limit: Value) {
        self.builder.ins().store(MemFlagsData::trusted(), limit, self.parameters.mem, STACK_LIMIT_CELL);
    }

    fn lift_stack_limit(&mut self) {
        let zero = self.iconst(I64, 0);
        self.store_stack_limit(zero);
    }

    /// The entry gives the limit its first value, and the last routine checks it.
    pub(super) fn set_up_stack_limit(&mut self) {
        if self.recipe.limits_stack && self.routine == 0 {
            self.lift_stack_limit();
        } else if self.recipe.limits_stack && self.routine + 1 == self.recipe.routines.len() {
            // Cranelift checks nothing in a leaf without a frame, and a slot with a key is sure to stay.
            let (slot, function) = (self.new_slot(16), &mut *self.builder.func);
            function.sized_stack_slots[slot].key = Some(StackSlotKey::new(1));
            let base = function.create_global_value(GlobalValueData::VMContext);
            let flags = function.dfg.mem_flags.insert_unchecked(MemFlagsData::trusted());
            let limit = GlobalValueData::Load { base, offset: STACK_LIMIT_CELL.into(), global_type: I64, flags };
            function.stack_limit = Some(function.create_global_value(limit));
        }
    }

    /// Leaves by a tail call if it can. The entry cannot, since the escape cell may point into its frame.
    pub(super) fn tail_call_or_return(&mut self) {
        let can_tail_call = self.recipe.tail_calls && self.routine > 0;
        match can_tail_call.then(|| self.routine_call(Root::P, Root::Q)).flatten() {
            Some((callee, arguments)) => {
                self.marked(|builder| builder.ins().return_call(callee, &arguments));
            }
            None => self.return_digest(),
        }
    }
}
