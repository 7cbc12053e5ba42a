//! Why a call is inlined or kept, in words for `explain` and the log.

use std::fmt;

/// Why a call is inlined.
#[derive(Clone, Copy, Debug)]
pub(super) enum Motive {
    Shrinks,
    Pays { cost: usize, gain: usize },
    OnlyCall,
}

/// Why a call is kept.
#[derive(Clone, Copy, Debug)]
pub(super) enum Refusal {
    Indirect,
    Patchable,
    Unknown,
    Cycle,
    Signature,
    NeedsItsFrame,
    DeadEntities,
    Cold,
    AlreadyInlined,
    TooLarge { cost: usize, gain: usize },
    Budget,
    Frame { bytes: u64 },
    CallerIsFull,
    CallerRefuses,
    Regions,
    Exceptions,
    StackLimit,
    Context,
    Rounds,
    Fuel,
}

impl fmt::Display for Motive {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Motive::Shrinks => f.write_str("the body is no larger than the call"),
            Motive::Pays { cost, gain } => write!(f, "the body costs {cost} instructions, and is worth {gain} here"),
            Motive::OnlyCall => f.write_str("this is the only use of a local function"),
        }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Refusal::TooLarge { cost, gain } => {
                return write!(f, "the body costs {cost} instructions, and is worth only {gain} here");
            }
            Refusal::Frame { bytes } => return write!(f, "the frame has no room for {bytes} more bytes of slots"),
            Refusal::Indirect => "the callee is not known",
            Refusal::Patchable => "the call is patchable",
            Refusal::Unknown => "the module has no sealed and valid definition of the callee, or more than one",
            Refusal::Cycle => "the callee is part of a recursion",
            Refusal::Signature => "the call and the callee have different signatures",
            Refusal::NeedsItsFrame => {
                "the callee needs a frame of its own, for a struct by value, a slot with a key, a dynamic vector or \
                 an instruction that names the frame"
            }
            Refusal::DeadEntities => "the callee has far more dead blocks and declarations than code",
            Refusal::Cold => "the call is cold, and the body is larger than the call",
            Refusal::AlreadyInlined => "the module seems to have been inlined already, and the call is in no busy loop",
            Refusal::Budget => "the caller or the module has grown as much as it may",
            Refusal::CallerIsFull => "no more can be copied into the caller at once",
            Refusal::CallerRefuses => "the caller takes the address of a handler, or has too many memory flags",
            Refusal::Regions => "one side has stores with an alias region, and the other loads with none",
            Refusal::Exceptions => "the callee's calls could not throw or catch in the same way in the caller",
            Refusal::StackLimit => "the callee checks a stack limit that the caller does not",
            Refusal::Context => "the callee uses a `vmctx`, and the caller has none",
            Refusal::Rounds => "the caller has had its last round of inlining",
            Refusal::Fuel => "the fuel has run out",
        })
    }
}
