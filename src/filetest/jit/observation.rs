//! Everything that a host could notice about one call.

use std::fmt;
use std::time::Duration;

use cranelift_codegen::data_value::DataValue;
use cranelift_codegen::ir::{AbiParam, Signature, SourceLoc, TrapCode};

use super::world::{MASKED_ADDRESS, StandIn};
use super::{BUFFER, Record};

/// How a call ended.
#[derive(Clone, Debug)]
pub(crate) enum Ending {
    Returned(Vec<DataValue>),
    Trapped(TrapCode),
    /// A signal at an instruction that has no trap code.
    Crashed(i32),
    /// It was still running at its time limit.
    Endless,
}

impl Ending {
    pub fn returns_masked_address(&self) -> bool {
        matches!(self, Ending::Returned(values) if values.contains(&DataValue::I64(MASKED_ADDRESS as i64)))
    }
}

impl PartialEq for Ending {
    fn eq(&self, other: &Ending) -> bool {
        match (self, other) {
            (Ending::Returned(a), Ending::Returned(b)) => a.iter().map(to_cell).eq(b.iter().map(to_cell)),
            (Ending::Trapped(a), Ending::Trapped(b)) => a == b,
            (Ending::Crashed(a), Ending::Crashed(b)) => a == b,
            (Ending::Endless, Ending::Endless) => true,
            _ => false,
        }
    }
}

impl fmt::Display for Ending {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Ending::Returned(values) => write!(f, "returns {}", Values(values)),
            Ending::Trapped(code) => write!(f, "traps with {code}"),
            Ending::Crashed(signal) => write!(f, "crashes with signal {signal}"),
            Ending::Endless => f.write_str("does not end"),
        }
    }
}

/// Shows values as the right side of a run line spells them.
pub(crate) struct Values<'a>(pub &'a [DataValue]);

impl fmt::Display for Values<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            [value] => f.write_str(&spell(value)),
            values => write!(f, "[{}]", spell_all(values)),
        }
    }
}

fn spell(value: &DataValue) -> String {
    match *value {
        DataValue::I64(word) if word as u64 == MASKED_ADDRESS => "<address>".into(),
        DataValue::I64(word) if word as u64 == BUFFER.start => "mem".into(),
        DataValue::I64(word) if BUFFER.contains(&(word as u64)) => format!("mem+{}", word as u64 - BUFFER.start),
        // The reader cannot take these back in decimal.
        DataValue::I8(i8::MIN) | DataValue::I16(i16::MIN) | DataValue::I32(i32::MIN) | DataValue::I128(i128::MIN) => {
            format!("{:#x}", to_cell(value))
        }
        _ => value.to_string(),
    }
}

fn spell_all(values: &[DataValue]) -> String {
    values.iter().map(spell).collect::<Vec<_>>().join(", ")
}

pub(super) fn to_cell(value: &DataValue) -> u128 {
    let mut bytes = [0; 16];
    value.write_to_slice_ne(&mut bytes);
    u128::from_ne_bytes(bytes)
}

fn from_cells(cells: &[u128], kinds: &[AbiParam]) -> Vec<DataValue> {
    let value = |(cell, kind): (&u128, &AbiParam)| match kind.value_type.bytes() {
        1..=16 => DataValue::read_from_slice_ne(&cell.to_ne_bytes(), kind.value_type),
        _ => DataValue::V128(cell.to_ne_bytes()),
    };
    cells.iter().zip(kinds).map(value).collect()
}

/// A call of a function that the file does not define.
#[derive(Debug)]
struct OutsideCall {
    callee: String,
    arguments: Vec<DataValue>,
    memory_digest: u128,
}

impl OutsideCall {
    fn spell(&self) -> String {
        format!("{}({})", self.callee, spell_all(&self.arguments))
    }
}

#[derive(Debug)]
pub(crate) struct Observation {
    pub ending: Ending,
    /// The source location of the instruction that trapped, if one did and has one.
    pub trap_location: SourceLoc,
    pub elapsed: Duration,
    /// The buffer at the end.
    memory: Vec<u8>,
    first_calls: Vec<OutsideCall>,
    call_count: u128,
    call_digest: u128,
}

impl Observation {
    pub(super) fn decode(
        record: Record,
        signature: &Signature,
        stand_ins: &[StandIn],
        trap_at: impl Fn(u64) -> Option<(TrapCode, SourceLoc)>,
    ) -> Observation {
        let trap = record.signal.filter(|_| !record.timed_out).and_then(|(_, pc)| trap_at(pc));
        let ending = match record.signal {
            None => Ending::Returned(from_cells(&record.results, &signature.returns)),
            Some(_) if record.timed_out => Ending::Endless,
            Some((signal, _)) => trap.map_or(Ending::Crashed(signal), |(code, _)| Ending::Trapped(code)),
        };
        let ([call_count, call_digest], mut log) = record.log.split_first_chunk().unwrap_or((&[0, 0], &[]));
        let mut first_calls = Vec::new();
        // The time limit can cut the last entry short.
        while let [index, memory_digest, rest @ ..] = log
            && let Some(StandIn { name, signature }) = stand_ins.get(*index as usize)
            && let Some((arguments, rest)) = rest.split_at_checked(signature.params.len())
        {
            let arguments = from_cells(arguments, &signature.params);
            first_calls.push(OutsideCall { callee: name.clone(), arguments, memory_digest: *memory_digest });
            log = rest;
        }
        let (call_count, call_digest) = (*call_count, *call_digest);
        let (trap_location, elapsed) = (trap.map(|(_, at)| at).unwrap_or_default(), record.elapsed);
        Observation { ending, trap_location, elapsed, memory: record.memory, first_calls, call_count, call_digest }
    }

    /// The earliest difference: what `self` does, and what `other` does instead.
    pub fn difference(&self, other: &Observation) -> Option<(String, String)> {
        let both = |describe: &dyn Fn(&Observation) -> String| Some((describe(self), describe(other)));
        for (index, (ours, theirs)) in self.first_calls.iter().zip(&other.first_calls).enumerate() {
            if ours.callee != theirs.callee
                || !ours.arguments.iter().map(to_cell).eq(theirs.arguments.iter().map(to_cell))
            {
                return both(&|run| format!("calls {}", run.first_calls[index].spell()));
            }
            if ours.memory_digest != theirs.memory_digest {
                return Some((format!("calls {}", ours.spell()), "calls it with other contents in memory".into()));
            }
        }
        if self.ending != other.ending {
            return both(&|run| run.ending.to_string());
        }
        // How far an endless loop gets is a matter of speed.
        if self.ending != Ending::Endless || self.first_calls.len() != other.first_calls.len() {
            if self.call_count != other.call_count {
                return both(&|run| format!("makes {} outside calls", run.call_count));
            }
            if self.call_digest != other.call_digest {
                return Some((format!("makes {} outside calls", self.call_count), "differs in a late one".into()));
            }
        }
        if self.memory == other.memory {
            return None;
        }
        let offset = self.memory.iter().zip(&other.memory).position(|(ours, theirs)| ours != theirs)?;
        both(&|run| format!("{} with {:#04x} at mem+{offset}", run.ending, run.memory[offset]))
    }
}
