//! Locations of any length, and what rules can say of two of them.

use cranelift_codegen::ir::types;

use super::{Coded, Place, Scenario, State, Step, Symbol};
use crate::model::semantics::Bits;
use crate::prove::smt::{Expr, Sort, all};

/// A premise that two spans hold the same bytes in one state. It is instantiated for every byte that is read there.
pub(super) struct Likeness {
    holds: Expr,
    copy: Place,
    /// How far after each of its bytes the other's is.
    distance: Expr,
    state: State,
}

impl Scenario<'_> {
    /// Its type is a negative number, which no instruction has.
    pub(super) fn span(&mut self, pointer: &Expr, size: &Symbol, state: &State) -> Step<Place> {
        let bits = self.bits(size, state)?.1.resize(64, false);
        let size = self.exact_distance(&bits)?;
        let ty = Expr::unknown("span_type", &[&size], Sort::Int);
        self.suppose(ty.below(&Expr::int(0)) & Place::size_of(&ty).equals(&size) | size.at_most(&Expr::int(0)))?;
        let place = Place { size: size.clone(), ..self.pointee(pointer, ty, state)? };
        self.provisos
            .push(Expr::int(0).below(&size) & Expr::unknown("located", &[pointer, &place.ty, &size], Sort::Bool));
        // An empty one is undefined, so nothing may be supposed of its size.
        self.spans.push(place.clone());
        Ok(place)
    }

    /// Whether the place is no span. Scenarios take each answer in turn.
    pub(super) fn has_type(&mut self, place: &Place) -> Step<bool> {
        let ty = self.simplest(&place.ty);
        self.settle(&Expr::int(0).at_most(&ty), [true, false].into_iter())
    }

    pub(super) fn same_bytes(&mut self, copy: &Place, source: &Place, state: &State, is_premise: bool) -> Step<Expr> {
        let distance = self.fresh("distance", Sort::Int);
        self.suppose(copy.address(state).plus(&distance).equals(&source.address(state)))?;
        let fits = copy.size.equals(&source.size) & self.is_accessible(source, state, false);
        if is_premise {
            let holds = self.fresh("same_bytes", Sort::Bool);
            self.likenesses.push(Likeness { holds: holds.clone(), copy: copy.clone(), distance, state: state.clone() });
            return Ok(fits & holds);
        }
        let byte = self.fresh("byte", Sort::Int);
        let agrees = self.byte(&byte, state).equals(&self.byte(&byte.plus(&distance), state));
        Ok(fits & copy.contains(&byte, state).implies(agrees))
    }

    /// What the premises about spans say of the bytes that `formula` reads.
    pub(super) fn likenesses_in(&self, formula: &Expr) -> Expr {
        all(self.likenesses.iter().flat_map(|Likeness { holds, copy, distance, state }| {
            formula.arguments_like(&state.byte(&Expr::int(0))).into_iter().map(move |byte| {
                let agrees = state.byte(&byte).equals(&state.byte(&byte.plus(distance)));
                (holds.clone() & copy.contains(&byte, state)).implies(agrees)
            })
        }))
    }

    /// `View::counterpart`. It rests on the equations of SSA form.
    pub(super) fn counterpart(&mut self, [own, from, to]: [&Place; 3], state: &State) -> Step<Place> {
        let unknown = self.fresh_place("counterpart");
        let (region, readonly) = (Expr::int(0), false.into());
        let place = Place {
            is_slot: unknown.is_slot,
            root: unknown.root,
            offset: unknown.offset,
            region,
            readonly,
            ..own.clone()
        };
        let [start, from_start, to_start, other] = [own, from, to, &place].map(|each| each.address(state));
        let is_inside = from_start.at_most(&start) & start.plus(&own.size).at_most(&from_start.plus(&from.size));
        let is_readable = self.is_accessible(to, state, false).implies(self.is_accessible(&place, state, false));
        let contract = is_inside & other.plus(&from_start).equals(&start.plus(&to_start)) & is_readable;
        let is_defined = self.fresh("has_counterpart", Sort::Bool);
        self.provisos.push(is_defined & Expr::from(self.has_invariants).implies(contract));
        self.places.push(place.clone());
        Ok(place)
    }

    /// `View::contents`
    pub(super) fn contents(&mut self, place: &Place, state: &State) -> Step<Option<Symbol>> {
        let ty = if self.has_type(place)? { self.settle_type(&place.ty)? } else { types::I128 };
        if ty.bits() > 64 || ty.is_vector() {
            return Ok(None);
        }
        let fields = [&place.root, &place.offset, &place.big_endian, &ty.code()];
        let bits = Expr::unknown(format!("contents{}", ty.bits()), &fields, Sort::Bits(ty.bits()));
        let is_known = Expr::unknown("has_contents", &fields, Sort::Bool) & !place.is_slot.clone();
        let holds = self.read(place, state)?.equals(&bits) & self.is_accessible(place, state, false);
        self.suppose(is_known.implies(holds))?;
        self.provisos.push(is_known);
        Ok(Some(Symbol::data(ty, bits)))
    }
}
