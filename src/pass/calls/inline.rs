//! Cranelift's inliner, with the checks that it needs before and the repairs that it needs after.

use std::borrow::Cow;

use cranelift_codegen::Context;
use cranelift_codegen::entity::EntityRef;
use cranelift_codegen::inline::{Inline, InlineCommand};
use cranelift_codegen::ir::{
    ArgumentPurpose, Block, ExternalName, FuncRef, Function, GlobalValue, GlobalValueData, Inst, MemFlags, Opcode,
    Value,
};
use rustc_hash::FxHashMap;

use super::reason::Refusal;
use crate::model::{instructions, release};
use crate::rewrite::Withdrawn;

/// A quarter of the entries that a function's table of memory flags can have. Withdrawing promises may double them.
const QUARTER_OF_FLAGS: u32 = 1 << 14;
/// The most entities to copy into one caller. Each adds at most two memory flags, so the table cannot overflow.
const MAX_COPIED: usize = QUARTER_OF_FLAGS as usize - 1;

/// A call to replace with the body of its callee.
#[derive(Clone, Copy)]
pub(super) struct Site<'a> {
    pub call: Inst,
    pub callee: &'a Function,
}

/// Cranelift lets a load without an alias region pass a store that has one. Functions that have one each are not
/// merged, since the fences that it would take cost what inlining gains.
#[derive(Clone, Copy, Default)]
struct Regions {
    loads_without: bool,
    stores_with: bool,
}

impl Regions {
    fn of(func: &Function) -> Self {
        let mut regions = Self::default();
        for data in instructions(func).map(|inst| &func.dfg.insts[inst]) {
            let has_region = data.memflags_data(&func.dfg).is_some_and(|flags| flags.alias_region().is_some());
            regions.loads_without |= data.opcode().can_load() && !has_region;
            regions.stores_with |= data.opcode().can_store() && has_region;
        }
        regions
    }

    fn merge(self, other: Self) -> Option<Self> {
        let clash = (self.loads_without && other.stores_with) || (self.stores_with && other.loads_without);
        (!clash).then_some(Self {
            loads_without: self.loads_without || other.loads_without,
            stores_with: self.stores_with || other.stores_with,
        })
    }
}

/// What a body that can be inlined needs from its caller.
#[derive(Clone, Copy)]
pub(super) struct Needs {
    /// Cranelift copies the callee's tables whole, dead entries included.
    pub entities: usize,
    calls: bool,
    catches: bool,
    regions: Regions,
}

impl Needs {
    /// `None` if `func` only works in a frame of its own.
    pub fn of(func: &Function) -> Option<Self> {
        let by_value = |purpose| matches!(purpose, ArgumentPurpose::StructArgument(_));
        if func.layout.entry_block().is_none()
            || func.signature.params.iter().any(|param| by_value(param.purpose))
            || func.sized_stack_slots.values().any(|slot| slot.key.is_some())
            || !func.dfg.dynamic_types.is_empty()
        {
            return None;
        }
        let dfg = &func.dfg;
        let tables = dfg.num_blocks() + dfg.signatures.len() + dfg.ext_funcs.len() + dfg.immediates.len();
        let entities = tables + dfg.constants.len() + func.sized_stack_slots.len() + func.global_values.len();
        let mut needs = Self { entities, calls: false, catches: false, regions: Regions::of(func) };
        for opcode in instructions(func).map(|inst| dfg.insts[inst].opcode()) {
            if names_its_frame(opcode) {
                return None;
            }
            needs.entities += 1;
            needs.calls |= opcode.is_call();
            needs.catches |= opcode.is_call() && opcode.is_branch();
        }
        Some(needs)
    }
}

fn names_its_frame(opcode: Opcode) -> bool {
    use Opcode::*;
    matches!(opcode, GetFramePointer | GetStackPointer | GetReturnAddress | GetExceptionHandlerAddress | StackSwitch)
}

/// A caller, with the bodies that it has accepted so far.
pub(super) struct Receiver<'a> {
    func: &'a Function,
    regions: Regions,
    copied: usize,
}

impl<'a> Receiver<'a> {
    /// `None` if nothing may be inlined into `func`.
    pub fn new(func: &'a Function) -> Option<Self> {
        // Inlining splits blocks, and this instruction names one.
        let names_a_block = |inst| func.dfg.insts[inst].opcode() == Opcode::GetExceptionHandlerAddress;
        let refuses =
            instructions(func).any(names_a_block) || func.dfg.mem_flags.is_valid(MemFlags::from_u32(QUARTER_OF_FLAGS));
        (!refuses).then(|| Self { func, regions: Regions::of(func), copied: 0 })
    }

    /// Takes the body at `site` if that keeps the meaning of both functions.
    pub fn accept(&mut self, site: Site<'_>, needs: &Needs) -> Result<(), Refusal> {
        let (caller, callee) = (self.func, site.callee);
        let regions = self.regions.merge(needs.regions).ok_or(Refusal::Regions)?;
        let uses_context = callee.global_values.values().any(|global| *global == GlobalValueData::VMContext);
        if self.copied + needs.entities > MAX_COPIED {
            return Err(Refusal::CallerIsFull);
        }
        // Each inner call would become a `try_call`, which its calling convention may not allow.
        if (needs.calls && caller.dfg.insts[site.call].opcode() == Opcode::TryCall)
            || (needs.catches && caller.signature.call_conv != callee.signature.call_conv)
        {
            return Err(Refusal::Exceptions);
        }
        if !checks_the_same_limit(caller, site) {
            return Err(Refusal::StackLimit);
        }
        if uses_context && caller.special_param(ArgumentPurpose::VMContext).is_none() {
            return Err(Refusal::Context);
        }
        self.regions = regions;
        self.copied += needs.entities;
        Ok(())
    }
}

/// Where the copy of one body begins in the caller's tables.
struct Copied<'a> {
    site: Site<'a>,
    first_block: usize,
    first_global: usize,
}

struct Policy<'a> {
    sites: FxHashMap<Inst, Site<'a>>,
    copies: Vec<Copied<'a>>,
}

impl Inline for Policy<'_> {
    fn inline(&mut self, caller: &Function, call: Inst, _: Opcode, _: FuncRef, _: &[Value]) -> InlineCommand<'_> {
        let Some(&site) = self.sites.get(&call) else { return InlineCommand::KeepCall };
        self.copies.push(Copied {
            site,
            first_block: caller.dfg.num_blocks(),
            first_global: caller.global_values.len(),
        });
        InlineCommand::Inline { callee: Cow::Borrowed(site.callee), visit_callee: false }
    }
}

/// Inlines `sites`, all of which one [`Receiver`] has accepted.
pub(super) fn apply(context: &mut Context, sites: &[Site<'_>]) {
    let mut policy = Policy { sites: sites.iter().map(|site| (site.call, *site)).collect(), copies: Vec::new() };
    // The result of a call may be an address that the inlined body has at hand much earlier.
    Withdrawn::from(&mut context.func);
    context.inline(&mut policy).expect("`Receiver` leaves room for the memory flags");
    let caller = &mut context.func;
    let ends = policy.copies.iter().skip(1).map(|next| next.first_block).chain([caller.dfg.num_blocks()]);
    for (copy, end) in policy.copies.iter().zip(ends) {
        log::debug!("{}: inlined {} at {}", caller.name, copy.site.callee.name, copy.site.call);
        rename_symbols(caller, copy);
        repair_instructions(caller, copy);
        // The call is now a jump into the body. The new blocks include the rest of the call's own block.
        if caller.layout.inst_block(copy.site.call).is_some_and(|block| caller.layout.is_cold(block)) {
            (copy.first_block..end).for_each(|block| caller.layout.set_cold(Block::new(block)));
        }
    }
}

/// Cranelift leaves a copied symbol with its index into the callee's names, which means another name in the caller.
fn rename_symbols(caller: &mut Function, copy: &Copied<'_>) {
    let callee = copy.site.callee;
    for (global, data) in &callee.global_values {
        let GlobalValueData::Symbol { name: ExternalName::User(name), .. } = data else { continue };
        let renamed = caller.declare_imported_user_function(callee.params.user_named_funcs()[*name].clone());
        let copied = &mut caller.global_values[GlobalValue::new(copy.first_global + global.index())];
        if let GlobalValueData::Symbol { name, .. } = copied {
            *name = ExternalName::User(renamed);
        }
    }
}

/// Carries source locations over, and drops the promises that only held while the callee ran.
fn repair_instructions(caller: &mut Function, copy: &Copied<'_>) {
    let callee = copy.site.callee;
    for block in callee.layout.blocks() {
        let mut next = caller.layout.first_inst(Block::new(copy.first_block + block.index()));
        for original in callee.layout.block_insts(block) {
            let Some(inst) = next else { break };
            next = caller.layout.next_inst(inst);
            let locations = [callee.srcloc(original), caller.srcloc(copy.site.call)];
            if let Some(location) = locations.into_iter().find(|location| !location.is_default()) {
                caller.set_srcloc(inst, location);
            }
            let flags = caller.dfg.insts[inst].memflags_data(&caller.dfg);
            if let Some(flags) = flags.filter(|flags| flags.readonly() || flags.can_move()) {
                // The caller may write the bytes, or guard the call.
                let pinned = caller.dfg.mem_flags.insert_unchecked(release::pinned(flags, false));
                *caller.dfg.insts[inst].memflags_mut().expect("it has flags") = pinned;
            }
        }
    }
}

/// Whether the caller has checked the stack against the limit that the callee would, if that has one.
fn checks_the_same_limit(caller: &Function, site: Site<'_>) -> bool {
    let callee = site.callee;
    let context = callee.signature.special_param_index(ArgumentPurpose::VMContext);
    let passed = context.map(|index| caller.dfg.resolve_aliases(caller.dfg.inst_args(site.call)[index]));
    // The offsets that lead from the context to the limit.
    let path = |func: &Function| {
        let (mut global, mut steps) = (func.stack_limit?, Vec::new());
        while steps.len() < func.global_values.len() {
            let step;
            (global, step) = match func.global_values[global] {
                GlobalValueData::Load { base, offset, .. } => (base, (true, i64::from(offset))),
                GlobalValueData::IAddImm { base, offset, .. } => (base, (false, i64::from(offset))),
                GlobalValueData::VMContext => return Some(steps),
                _ => break,
            };
            steps.push(step);
        }
        None
    };
    callee.stack_limit.is_none()
        || passed == caller.special_param(ArgumentPurpose::VMContext)
            && path(callee).is_some_and(|own| path(caller) == Some(own))
}
