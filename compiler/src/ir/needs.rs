//! The parts of the model that are only built for rules that read them.

crate::bit_set! {
    pub struct Needs[1];
}

crate::members! { Needs:
    USES, ACCESSES, EXPRESSIONS, LOOPS, REPEATS, NEIGHBOURS, OVERWRITES, FORKS, COUNTERS, EXPOSURES, SIZES,
}
