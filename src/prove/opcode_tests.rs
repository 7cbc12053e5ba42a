//! The prover's opcodes mean what the JIT computes.

use std::fmt::Write;
use std::time::Duration;

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::immediates::{Ieee32, Ieee64};
use cranelift_codegen::ir::types::*;
use cranelift_codegen::ir::{Opcode, TrapCode, Type};
use fastrand::Rng;

use super::Solver;
use super::smt::{Answer, Expr, Script, Session, Sort, all};
use super::symbolic::{Choices, Code, Coded, Frame, Operation, Scenario, Symbol};
use crate::filetest::{Options, Verdict, run_filetest};
use crate::model::semantics::Bits;
use crate::model::typing::{self, Typing};
use crate::model::{Kind, shape};
use crate::{Optimizer, Preset, Rules};

const TRIED: [Type; 13] = [I8, I16, I32, I64, I128, F32, F64, I8X16, I16X8, I32X4, I64X2, F32X4, F64X2];

/// Which of the boundary values each of three operands gets, in each call.
const PICKS: [[usize; 3]; 16] = [
    [0, 0, 0],
    [3, 1, 2],
    [1, 1, 1],
    [4, 0, 2],
    [2, 2, 0],
    [2, 3, 4],
    [3, 3, 1],
    [4, 5, 4],
    [4, 2, 0],
    [4, 4, 4],
    [6, 0, 2],
    [6, 2, 5],
    [7, 7, 0],
    [8, 4, 7],
    [9, 5, 3],
    [5, 8, 9],
];

/// The opcodes on values that are left as unknown functions.
const UNINTERPRETED: &str =
    "swizzle x86_pshufb select_spectre_guard blendv sqmul_round_sat x86_pmulhrsw x86_pmaddubsw x86_cvtt2dq";

/// An instruction, but for its operands.
struct Sample {
    opcode: Opcode,
    typing: Typing,
    /// As it is spelled, and as it is coded.
    condition: Option<(String, Expr)>,
}

fn lane_value(ty: Type, pick: usize, rng: &mut Rng) -> u128 {
    let (ones, sign) = (u128::MAX >> (128 - ty.bits()), 1 << (ty.bits() - 1));
    let random = (rng.f64() - 0.5) * 1e4;
    let floats = [0.0, f64::NAN, 2.0, -0.0, random, 2.5, -2147483648.0, f64::INFINITY, 1e-42, 9223372036854775808.0];
    match ty {
        F32 => (floats[pick] as f32).to_bits().into(),
        F64 => floats[pick].to_bits().into(),
        _ => [0, ones, 1, sign, rng.u128(..=ones), u128::from(ty.bits()) + 1, sign - 1, ones - 1, 127, sign + 1][pick],
    }
}

/// Odd lanes are random, so that their order shows.
fn value(ty: Type, pick: usize, rng: &mut Rng) -> u128 {
    let lane = |index: u32| {
        lane_value(ty.lane_type(), if index.is_multiple_of(2) { pick } else { 4 }, rng) << (index * ty.lane_bits())
    };
    (0..ty.lane_count()).map(lane).sum()
}

fn literal(ty: Type, bits: u128) -> String {
    let lane =
        |index: u32| match (ty.lane_type(), bits >> (index * ty.lane_bits()) & u128::MAX >> (128 - ty.lane_bits())) {
            (F32, bits) => Ieee32::with_bits(bits as u32).to_string(),
            (F64, bits) => Ieee64::with_bits(bits as u64).to_string(),
            (_, bits) => format!("{bits:#x}"),
        };
    if ty.is_vector() { format!("[{}]", (0..ty.lane_count()).map(lane).collect::<Vec<_>>().join(" ")) } else { lane(0) }
}

fn samples(opcode: Opcode) -> Vec<Sample> {
    let count = opcode.constraints().num_fixed_value_arguments();
    let mut typings = Vec::new();
    for control in TRIED {
        let typed = |operands: [Type; 3]| typing::resolve(opcode, Some(control), &operands[..count], None);
        let lane = control.lane_type();
        let alike =
            [[control, control, I8], [control; 3], [control, I8, I8], [I8, control, control], [control, lane, I8]];
        let converted = TRIED.into_iter().filter_map(|other| typed([other; 3]));
        match count {
            1 => typings.extend(converted),
            _ => typings.extend(alike.into_iter().find_map(typed)),
        }
    }
    typings.dedup_by_key(|typing| (typing.control, typing.operands.clone()));
    let conditions: Vec<_> = match opcode {
        Opcode::Icmp => IntCC::all().iter().map(|own| Some((own.to_string(), own.code()))).collect(),
        Opcode::Fcmp => FloatCC::all().iter().map(|own| Some((own.to_string(), own.code()))).collect(),
        _ => vec![None],
    };
    let with = |typing: &Typing, condition: &Option<_>| Sample {
        opcode,
        typing: typing.clone(),
        condition: condition.clone(),
    };
    typings.iter().flat_map(|typing| conditions.iter().map(move |condition| with(typing, condition))).collect()
}

impl Sample {
    /// The trap code or lane that comes after the values.
    fn immediate(&self) -> Option<(String, Symbol)> {
        match shape(self.opcode).operands.last()? {
            Kind::Trap => Some(("user3".into(), Symbol::Atom(TrapCode::user(3).code()))),
            Kind::Constant => Some(("1".into(), Symbol::data(I8, Expr::constant(1, 8)))),
            _ => None,
        }
    }

    /// The ending and the results of each call, by the solver. Nothing if the opcode is uninterpreted.
    fn expectations(&self, session: &mut Session, calls: &[Vec<u128>]) -> Option<Vec<u128>> {
        let (rules, mut choices) = (Rules::parse("", "rule any X = bnot A => X = A").unwrap(), Choices::default());
        let frame = Frame::of_case(&rules.checked().rules[0].cases[0], &[]);
        let mut scenario = Scenario::new(&[], frame, Default::default(), &mut choices);
        let (state, Typing { operands: types, results, .. }) = (scenario.any_statement().before(), &self.typing);
        // This choice is the NaN that canonicalization gives.
        let nan = Expr::unknown(format!("nan1.{}", results[0]), &[], Sort::Bits(results[0].bits()));
        let (mut given, mut shown) = (vec![!nan.is_nonzero()], Vec::new());
        for call in calls {
            // Unknowns, so that the solver computes the result and the prover's own folding does not.
            let unknowns: Vec<_> = types.iter().map(|ty| scenario.fresh("argument", Sort::Bits(ty.bits()))).collect();
            given.extend(unknowns.iter().zip(call).map(|(own, bits)| own.equals(&Expr::constant(*bits, own.width()))));
            let operands = types.iter().zip(unknowns).map(|(ty, bits)| Symbol::data(*ty, bits));
            let code = Code::Operation(Operation {
                opcode: self.opcode,
                prefix: self.condition.clone().map(|(_, code)| code),
                operands: operands.chain(self.immediate().map(|(_, symbol)| symbol)).collect(),
                results: results.to_vec(),
            });
            let effect = scenario.with_the_same_nans(|scenario| scenario.execute(&code, &state)).unwrap();
            shown.extend([effect.ending].into_iter().chain(effect.results));
        }
        scenario.ignored.is_none().then_some(())?;
        let script = Script::exact(&(all(given) & scenario.premises()), &shown);
        let Ok(Answer::Satisfiable(values)) = session.check(&script) else { panic!("no model for {}", self.opcode) };
        Some(values)
    }

    /// A function that runs the instruction, with what the solver expects of it.
    fn filetest(&self, session: &mut Session) -> Option<String> {
        let (Typing { control, operands: inputs, results: outputs }, opcode) = (&self.typing, self.opcode);
        let mut rng = Rng::with_seed(opcode as u64);
        let mut call =
            |picks: [usize; 3]| inputs.iter().zip(picks).map(|(ty, pick)| value(*ty, pick, &mut rng)).collect();
        let calls: [Vec<_>; _] = PICKS.map(&mut call);
        let values = self.expectations(session, &calls)?;

        let list = |count: usize, show: &dyn Fn(usize) -> String| (0..count).map(show).collect::<Vec<_>>().join(", ");
        let [params, returns] = [&inputs[..], &outputs[..]].map(|types| list(types.len(), &|at| types[at].to_string()));
        let (args, results) =
            (list(inputs.len(), &|at| format!("v{at}")), list(outputs.len(), &|at| format!("v1{at}")));
        let ty = if opcode.constraints().is_polymorphic() { format!(".{control}") } else { String::new() };
        let mut text = format!(
            "function %f({params}) -> {returns} {{\nblock0({}):\n{results} = {opcode}{ty} {} {args}{}\nreturn {results}\n}}\n",
            list(inputs.len(), &|at| format!("v{at}: {}", inputs[at])),
            self.condition.as_ref().map_or("", |(word, _)| word),
            self.immediate().map(|(word, _)| format!(", {word}")).unwrap_or_default(),
        );
        for (call, values) in calls.iter().zip(values.chunks(1 + outputs.len())) {
            let results = list(outputs.len(), &|at| literal(outputs[at], values[at + 1]));
            let expected = match std::num::NonZeroU8::new(values[0] as u8) {
                Some(code) => format!("traps {}", TrapCode::from_raw(code)),
                None if outputs.len() > 1 => format!("== [{results}]"),
                None => format!("== {results}"),
            };
            writeln!(text, "; run: %f({}) {expected}", list(inputs.len(), &|at| literal(inputs[at], call[at])))
                .unwrap();
        }
        Some(text)
    }
}

#[test]
fn modelled_opcodes_mean_what_the_jit_computes() {
    let (mut session, folder) =
        (Session::new(Solver::default(), Duration::from_secs(60)), tempfile::tempdir().unwrap());
    let (builder, path) = (Optimizer::builder().preset(Preset::None), folder.path().join("opcode.clif"));
    let computes = |opcode: &&Opcode| {
        let own = shape(**opcode);
        let is_plain = own.operands.iter().all(|kind| matches!(kind, Kind::Value | Kind::Trap | Kind::Constant));
        let has_values = opcode.constraints().num_fixed_results() > 0 && own.operands.first() == Some(&Kind::Value);
        own.emittable && is_plain && has_values && ![Opcode::Bitcast, Opcode::ExtractVector].contains(opcode)
    };
    let (mut compared, mut failures, mut uninterpreted, mut never_run) = (0, Vec::new(), Vec::new(), Vec::new());
    for &opcode in Opcode::all().iter().filter(computes) {
        let texts: Vec<_> = samples(opcode).iter().filter_map(|sample| sample.filetest(&mut session)).collect();
        let before = compared;
        for text in &texts {
            std::fs::write(
                &path,
                format!("test run\nset enable_llvm_abi_extensions\nset enable_nan_canonicalization\n{text}"),
            )
            .unwrap();
            match run_filetest(&path, &builder, Options::default()) {
                Verdict::Failed(cause) => failures.push(format!("{cause}\n{}", text.split("; run").next().unwrap())),
                Verdict::Skipped(_) => {}
                Verdict::Passed { .. } => compared += 1,
            }
        }
        if compared == before {
            if texts.is_empty() { &mut uninterpreted } else { &mut never_run }.push(opcode.to_string());
        }
    }
    println!("{compared} instructions agree, and this back end has none of {never_run:?}");
    assert!(failures.is_empty(), "{}", failures.join("\n"));
    let mut expected: Vec<_> = UNINTERPRETED.split(' ').collect();
    expected.sort_unstable();
    uninterpreted.sort_unstable();
    assert_eq!(uninterpreted, expected);
    assert!(
        never_run.iter().all(|name| name.ends_with("_cin") || name.ends_with("_bin") || name == "uunarrow"),
        "{never_run:?}"
    );
}
