//! The primitive predicates against their contracts.
//!
//! Random programs run in the small interpreter of `machine.rs`, which knows nothing of the engine. At each step,
//! what the statement really did must be allowed by what the engine says of it.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use clif_rules::Query;
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings;

use crate::machine::{Program, SLOT_SIZE, Step, slot_start};

/// What the engine says of one function.
struct Claims<'a> {
    function: Function,
    isa: &'a OwnedTargetIsa,
    /// For each formula, the statements at which it holds, with its bindings.
    answers: HashMap<&'static str, HashSet<(String, Vec<String>)>>,
    queries: &'a mut HashMap<&'static str, Query>,
    /// The formulas that have been seen to hold.
    seen: &'a mut HashSet<&'static str>,
}

impl Claims<'_> {
    fn all(&mut self, formula: &'static str) -> &HashSet<(String, Vec<String>)> {
        let query = self.queries.entry(formula).or_insert_with(|| Query::parse(formula).unwrap());
        self.answers.entry(formula).or_insert_with(|| {
            let answers = query.answers(&self.function, &**self.isa).unwrap().into_iter();
            answers
                .map(|answer| (key(&answer.statement), answer.bindings.into_iter().map(|own| own.1).collect()))
                .collect()
        })
    }

    fn holds(&mut self, formula: &'static str, statement: &str, bindings: &[&str]) -> bool {
        let holds = self.all(formula).contains(&(key(statement), bindings.iter().map(ToString::to_string).collect()));
        self.seen.extend(holds.then_some(formula));
        holds
    }

    /// The bindings with which `formula` holds at the statement.
    fn bindings(&mut self, formula: &'static str, statement: &str) -> Vec<Vec<String>> {
        let statement = key(statement);
        let found: Vec<_> =
            self.all(formula).iter().filter(|own| own.0 == statement).map(|own| own.1.clone()).collect();
        self.seen.extend((!found.is_empty()).then_some(formula));
        found
    }
}

/// The numbers of a statement's block and values, and its other words, since Cranelift prints types only sometimes.
fn key(statement: &str) -> String {
    statement.replace(".i64", "").replace(".i32", "").replace(".i8", "")
}

/// The bytes of a location such as `v3+4:i32`, unless its root has no value yet.
fn bytes(location: &str, values: &HashMap<String, u64>) -> Option<Range<u64>> {
    let (address, ty) = location.split_once(":i").unwrap();
    let (root, offset) = address.split_at(address.find(['+', '-']).unwrap());
    let root = root.strip_prefix("ss").map(|slot| slot_start(slot.parse().unwrap())).or(values.get(root).copied())?;
    let start = root.wrapping_add_signed(offset.parse().unwrap());
    Some(start..start.saturating_add(ty.parse::<u64>().unwrap() / 8))
}

macro_rules! of_location {
    ($predicate:literal) => {
        concat!("somewhere(accesses(L)) and ", $predicate, "(L)")
    };
}

fn check_effects(claims: &mut Claims<'_>, step: &Step) {
    let mut says = |formula| claims.holds(formula, &step.statement, &[]);
    let (reads, writes) = (!step.read.is_empty(), !step.written.is_empty());
    assert!(!says("pure") || !(reads || writes || step.traps || step.leaves));
    assert!(!says("loads") || !writes && (reads || step.traps));
    assert!(!says("stores") || !reads && (writes || step.traps));
    assert!(says("may_trap") || !step.traps);
    assert!(says("observes") || !(step.traps || step.leaves || reads && !says("loads")));
    assert!(says("clobbers") || says("stores") || !writes);
    assert_eq!(says("calls"), step.statement.contains("call "));
    assert_eq!(says("returns"), step.statement.contains("return"));
    assert_eq!(says("branches"), step.statement.contains(": br"));
    assert_eq!(says("entry"), step.statement == "entry");
    assert!(!says("exit"));
}

fn check_memory(claims: &mut Claims<'_>, step: &Step, exposed: &mut HashSet<String>) {
    let at = &*step.statement;
    for location in claims.bindings("somewhere(accesses(L))", at).concat() {
        let mut says = |formula| claims.holds(formula, at, &[&location]);
        let before = bytes(&location, &step.before);
        assert!(
            says(of_location!("moves")) || before.is_none() || before == bytes(&location, &step.after),
            "{location}"
        );
        let Some(range) = before else { continue };
        let [is_read, is_written] = [&step.read, &step.written].map(|all| all.iter().any(|byte| range.contains(byte)));
        let (is_private, is_call) = (says(of_location!("private")), at.contains("call "));
        let is_inside = |slot| slot_start(slot) <= range.start && range.end <= slot_start(slot) + SLOT_SIZE;
        assert!(!says(of_location!("in_slot")) && !is_private || (0..2).any(is_inside), "{location}");
        assert!(!is_written || if is_call { !is_private } else { says(of_location!("stores_into")) }, "{location}");
        assert!(!is_read || if is_call { !is_private } else { says(of_location!("loads_from")) }, "{location}");
        assert!(!says(of_location!("unread")) || is_private && !is_read, "{location}");
        if says("accesses(L)") && !step.traps {
            assert!(step.read.iter().chain(&step.written).copied().eq(range), "{location}");
        }
    }
    let pairs = [
        ("entry and somewhere(accesses(L)) and somewhere(accesses(M)) and covers(L, M)", true),
        ("entry and somewhere(accesses(L)) and somewhere(accesses(M)) and overlaps(L, M)", false),
    ];
    for (formula, covers) in pairs {
        for pair in claims.bindings(formula, "entry") {
            if let [Some(a), Some(b)] = [0, 1].map(|side| bytes(&pair[side], &step.before)) {
                assert!(if covers { a.start <= b.start && b.end <= a.end } else { a.start < b.end && b.start < a.end });
            }
        }
    }
    exposed.extend(claims.bindings("somewhere(stmt(decl S)) and exposes(S)", at).concat());
    for slot in 0..2 {
        let is_touched =
            step.read.iter().chain(&step.written).any(|byte| byte.wrapping_sub(slot_start(slot)) < SLOT_SIZE);
        let name = format!("ss{slot}");
        assert!(
            !is_touched || exposed.contains(&name) || !claims.bindings("accesses(L) and in_slot(L)", at).is_empty()
        );
        assert!(claims.holds("stmt(decl S) and referenced(S)", "entry", &[&name]) || !is_touched);
    }
}

fn check_values(claims: &mut Claims<'_>, step: &Step) {
    let at = &*step.statement;
    let is_transparent = claims.holds("pure", at, &[]) || at.contains("pass ");
    for value in step.after.keys() {
        let (is_used, defines) = (step.used.contains(value), claims.holds("def(X)", at, &[value]));
        assert!(defines || step.before.get(value) == step.after.get(value), "{value}");
        assert!(!claims.holds("somewhere(def(X)) and available(X)", at, &[value]) || step.before.contains_key(value));
        assert!(!claims.holds("somewhere(def(X)) and unused(X)", at, &[value]) || !is_used, "{value}");
        assert!(!is_used || claims.holds("use(X)", at, &[value]), "{value}");
        assert!(!is_used || is_transparent || claims.holds("use(X) and observed(X)", at, &[value]), "{value}");
        for used in step.used.iter().filter(|_| defines && is_transparent) {
            assert!(claims.holds("use(X) and flows(X, Y)", at, &[used, value]), "{used} {value}");
        }
    }
    for pair in claims.bindings("passes(A, P)", at) {
        assert_eq!(step.before[&pair[0]], step.after[&pair[1]]);
    }
    for operand in claims.bindings("(exists E: stmt(_ = E) and operand(X, E))", at).concat() {
        assert!(step.used.contains(&operand));
    }
    assert!(claims.bindings("stmt(_ = E) and conlit(E)", at).is_empty() || step.used.is_empty() && !step.traps);
    if !step.traps {
        assert!(claims.bindings("learns_zero(X)", at).iter().all(|own| step.before[&own[0]] == 0));
        assert!(claims.bindings("learns_nonzero(X)", at).iter().all(|own| step.before[&own[0]] != 0));
        assert!(claims.bindings("learns_equal(X, K)", at).iter().all(|own| step.before[&own[0]].to_string() == own[1]));
    }
}

fn host() -> OwnedTargetIsa {
    cranelift_native::builder().unwrap().finish(settings::Flags::new(settings::builder())).unwrap()
}

#[test]
fn runs_obey_what_the_primitives_say() {
    let (isa, mut queries, mut seen) = (host(), HashMap::new(), HashSet::new());
    for seed in 0..150 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let program = Program::random(&mut rng);
        // Shown only if a check fails.
        println!("{program}");
        let function = cranelift_reader::parse_functions(&program.to_string()).unwrap().remove(0);
        cranelift_codegen::verify_function(&function, &*isa).unwrap();
        let mut claims =
            Claims { function, isa: &isa, answers: HashMap::new(), queries: &mut queries, seen: &mut seen };
        for _ in 0..3 {
            let mut exposed = HashSet::new();
            for step in program.run(&mut rng) {
                println!("{}", step.statement);
                assert!(claims.holds("true", &step.statement, &[]));
                check_effects(&mut claims, &step);
                check_memory(&mut claims, &step, &mut exposed);
                check_values(&mut claims, &step);
            }
        }
    }
    assert_eq!(queries.keys().filter(|formula| !seen.contains(*formula)).collect::<Vec<_>>(), [&"exit"]);
}

/// These predicates only repeat what the text of the function says.
#[test]
fn declared_properties_are_reported_exactly() {
    let text = "function %f(i64, i32) {
        block0(v0: i64, v1: i32):
            v2 = load.i32 notrap readonly v0
            v3 = load.f32 big v0+4
            v4 = load.i32x4 little v0+8
            brif v1, block1(v1), block1(v1)
        block1(v5: i32):
            brif v5, block2(v1), block2(v2)
        block2(v6: i32):
            return
        }";
    let function = cranelift_reader::parse_functions(text).unwrap().remove(0);
    for (formula, statement) in [
        ("accesses(L) and readonly(L)", "v2 ="),
        ("accesses(L) and big_endian(L)", "v3 ="),
        ("accesses(L) and is_integer(type(L))", "v2 ="),
        ("accesses(L) and is_float(type(L))", "v3 ="),
        ("accesses(L) and is_vector(type(L))", "v4 ="),
        ("accesses(L) and offset(L) >s 0 and offset(L) <u 8", "v3 ="),
        ("stmt(brif _, A, B) and same_target(A, B)", "block0: brif"),
        ("exit", "exit"),
    ] {
        let answers = Query::parse(formula).unwrap().answers(&function, &*host()).unwrap();
        assert!(answers.len() == 1 && answers[0].statement.contains(statement), "{formula}: {answers:?}");
    }
}
