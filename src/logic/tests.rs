//! The checker against a naive one that enumerates paths, and against the examples in Lacey et al.

use fastrand::Rng;

use super::{Checker, Formula, Graph, Model, Node, Paths, Question, Until, Word};

type F = Formula<usize>;

/// `labels[atom][node]`, over a graph given by each node's successors.
struct Table {
    successors: Vec<Vec<Node>>,
    labels: Vec<Vec<Word>>,
    quiet: Vec<bool>,
}

impl Model for Table {
    type Atom = usize;

    fn holds(&mut self, atom: &usize, node: Node, wanted: Word) -> Word {
        self.labels[*atom][node as usize] | !wanted
    }

    fn quiet_from(&self, run: u32) -> u32 {
        let graph = self.graph();
        (0..run).rfind(|earlier| self.busy(*earlier, graph.nodes(*earlier)) != 0).map_or(0, |busy| busy + 1)
    }

    fn busy(&self, _: u32, nodes: std::ops::Range<Node>) -> Word {
        nodes.rev().fold(0, |busy, node| busy << 1 | Word::from(!self.quiet[node as usize]))
    }
}

impl Table {
    fn new(successors: &[&[Node]], labels: Vec<Vec<Word>>) -> Table {
        Table {
            successors: successors.iter().map(|s| s.to_vec()).collect(),
            labels,
            quiet: vec![false; successors.len()],
        }
    }

    fn nodes(&self) -> std::ops::Range<Node> {
        0..self.successors.len() as Node
    }

    fn ahead(&self, node: Node, past: bool) -> Vec<Node> {
        let leads = |from: Node, to: Node| self.successors[from as usize].contains(&to);
        self.nodes().filter(|&other| if past { leads(other, node) } else { leads(node, other) }).collect()
    }

    fn graph(&self) -> Graph {
        let (mut graph, mut runs) = (Graph::default(), Vec::new());
        let continues =
            |node| node > 0 && self.ahead(node, true) == [node - 1] && self.ahead(node - 1, false) == [node];
        for node in self.nodes() {
            if !continues(node) {
                graph.start_run();
            }
            graph.push_nodes(1);
            runs.push(graph.last_run());
        }
        for from in self.nodes() {
            for to in self.ahead(from, false).into_iter().filter(|&to| !continues(to)) {
                graph.link(runs[from as usize], runs[to as usize]);
            }
        }
        graph.finish();
        graph
    }

    fn check(&mut self, formula: &F, all: Word) -> Vec<Word> {
        let (graph, mut checker) = (self.graph(), Checker::default());
        checker.start(all);
        self.nodes().map(|node| checker.holds(&graph, self, formula, node, all)).collect()
    }

    /// The maximal paths from the end of `path`, each cut where it first repeats a node, and whether it goes on.
    fn paths(&self, path: Vec<Node>, past: bool) -> Vec<(Vec<Node>, bool)> {
        let ahead = self.ahead(path[path.len() - 1], past);
        if ahead.is_empty() {
            return vec![(path, false)];
        }
        let follow = |next| match [&path[..], &[next]].concat() {
            longer if path.contains(&next) => vec![(longer, true)],
            longer => self.paths(longer, past),
        };
        ahead.into_iter().flat_map(follow).collect()
    }

    /// Fig. 2.3, clause by clause, for one substitution.
    fn naive(&self, formula: &F, bit: u32) -> Vec<bool> {
        let over_paths = |paths: Paths, satisfies: &dyn Fn(&[Node], bool) -> bool| {
            let at = |node| {
                let mut verdicts = self.paths(vec![node], paths.past).into_iter().map(|(p, on)| satisfies(&p, on));
                if paths.all { verdicts.all(|holds| holds) } else { verdicts.any(|holds| holds) }
            };
            self.nodes().map(at).collect()
        };
        let combine = |parts: &[F], unit: bool| {
            let parts: Vec<_> = parts.iter().map(|part| self.naive(part, bit)).collect();
            self.nodes().map(|node| parts.iter().all(|part| part[node as usize] == unit) == unit).collect()
        };
        match formula {
            F::Atom(atom) => self.labels[*atom].iter().map(|word| word >> bit & 1 == 1).collect(),
            F::Not(inner) => self.naive(inner, bit).iter().map(|holds| !holds).collect(),
            F::And(parts) => combine(parts, true),
            F::Or(parts) => combine(parts, false),
            F::Next(paths, inner) => {
                let inner = self.naive(inner, bit);
                over_paths(*paths, &|path, _| path.get(1).is_some_and(|&next| inner[next as usize]))
            }
            F::Until(until) => {
                let (hold, goal) = (self.naive(&until.hold, bit), self.naive(&until.goal, bit));
                let all_hold = |nodes: &[Node]| nodes.iter().all(|&node| hold[node as usize]);
                over_paths(until.paths, &|path, endless| {
                    (0..path.len()).any(|k| goal[path[k] as usize] && all_hold(&path[..k]))
                        || until.weak && endless && all_hold(path)
                })
            }
        }
    }
}

fn not(formula: F) -> F {
    F::Not(Box::new(formula))
}

fn random_formula(rng: &mut Rng, depth: u32, untils: &mut usize) -> F {
    let paths = Paths { all: rng.bool(), past: rng.bool() };
    let (choice, weak, atom) = (if depth == 0 { 0 } else { rng.u8(..8) }, rng.bool(), rng.usize(..3));
    let mut part = || random_formula(rng, depth - 1, untils);
    match choice {
        0 => F::Atom(atom),
        1 => not(part()),
        2 => F::And(vec![part(), part()]),
        3 => F::Or(vec![part(), part()]),
        4 => F::Next(paths, Box::new(part())),
        _ => {
            let (hold, goal) = (part(), part());
            *untils += 1;
            F::Until(Box::new(Until { number: *untils - 1, paths, weak, hold, goal }))
        }
    }
}

fn random_table(rng: &mut Rng) -> Table {
    let size = rng.u32(1..10);
    let successors = (0..size).map(|node| match rng.bool() && node + 1 < size {
        true => vec![node + 1],
        false => (0..rng.u8(..3)).map(|_| rng.u32(..size)).collect(),
    });
    let successors = successors.collect();
    let quiet: Vec<_> = (0..size).map(|_| rng.bool()).collect();
    let mut label = || {
        let usual = rng.u64(..);
        quiet.iter().map(|&quiet| if quiet { usual } else { rng.u64(..) }).collect()
    };
    Table { successors, labels: vec![label(), label(), label()], quiet }
}

#[test]
fn agrees_with_the_definition() {
    let mut checker = Checker::default();
    for seed in 0..3000 {
        let mut rng = Rng::with_seed(seed);
        let (mut table, formula) = (random_table(&mut rng), random_formula(&mut rng, 3, &mut 0));
        let (graph, bits) = (table.graph(), [0, 1, 2, 31, 63]);
        let all = bits.iter().map(|bit| 1 << bit).sum();
        let expected = bits.map(|bit| table.naive(&formula, bit));
        // Partial questions in any order must leave later answers right.
        let mut questions: Vec<_> = table.nodes().flat_map(|n| [(n, all & rng.u64(..)), (n, all)]).collect();
        rng.shuffle(&mut questions);
        checker.start(all);
        let together = questions.drain(..rng.usize(..questions.len()));
        let mut answered: Vec<_> =
            together.map(|(node, wanted)| Question { node, asker: 0, wanted, holds: !0 }).collect();
        let asked = answered.clone();
        checker.answer(&graph, &mut table, &formula, &mut answered);
        let together = asked.iter().zip(answered).map(|(asked, answered)| (asked.node, asked.wanted, answered.holds));
        let alone = |(node, wanted)| (node, wanted, checker.holds(&graph, &mut table, &formula, node, wanted));
        for (node, wanted, found) in together.chain(questions.into_iter().map(alone)) {
            let word: Word = bits.iter().zip(&expected).map(|(bit, at)| Word::from(at[node as usize]) << bit).sum();
            assert_eq!(found, word & wanted, "seed {seed}, node {node}: {formula:?}");
        }
        for (node, expected) in table.nodes().zip(table.naive(&formula, 0)) {
            checker.start(1);
            assert_eq!(checker.holds_once(&graph, &mut table, &formula, node), expected, "seed {seed}: {formula:?}");
        }
    }
}

#[test]
fn finds_what_is_both_defined_and_used_in_figure_2_1() {
    let (n, five, sum, c) = (1, 2, 4, 8);
    let def = vec![n, five, sum, c, sum, n, 0, 0];
    let used = vec![0, 0, 0, five, sum | c | n, n, n, sum];
    let mut table = Table::new(&[&[1], &[2], &[3], &[4], &[5], &[6], &[4, 7], &[7]], vec![def, used]);
    assert_eq!(table.check(&F::And(vec![F::Atom(0), F::Atom(1)]), 15), [0, 0, 0, 0, sum, n, 0, 0]);
}

/// Section 2.5: `x := a + b` at label 3 can be lifted to label 1. Labels 0 and 7 are the `read` and the `write x`.
#[test]
fn hoists_the_invariant_of_section_2_5() {
    let hoistable = |redefines_a: &[Node]| {
        // Each bit tries another label for `p`; `q` is 3.
        let at = |nodes: &[Node]| (0..8).map(|node| if nodes.contains(&node) { 0xff } else { 0 }).collect();
        let labels = vec![at(&[7]), at(&[3, 6]), at(redefines_a), at(&[3]), (0..8).map(|node| 1 << node).collect()];
        let (use_x, def_x, spoils_e, node_q, node_p) = (0, 1, 2, 3, 4);
        let mut table = Table::new(&[&[1], &[2], &[3, 6], &[4], &[5], &[3, 6], &[7], &[7]], labels);
        let weak_until = |past, hold, goal| {
            F::Until(Box::new(Until { number: 0, paths: Paths { all: true, past }, weak: true, hold, goal }))
        };
        let kept = F::And(vec![F::Or(vec![not(F::Atom(def_x)), F::Atom(node_q)]), not(F::Atom(spoils_e))]);
        let for_q = table.check(&F::And(vec![not(F::Atom(use_x)), weak_until(true, kept, F::Atom(node_p))]), 0xff);
        // As printed, the condition on `p` fails on the path 1, 2, 6, 7, which uses `x` without passing `q`.
        let printed = table.check(&weak_until(false, not(F::Atom(use_x)), F::Atom(node_q)), 0xff);
        // The text asks only that `x` be dead on such paths, so a new definition ends them too.
        let dead = table.check(&weak_until(false, not(F::Atom(use_x)), F::Atom(def_x)), 0xff);
        table.labels[use_x] = at(&[]);
        let unused = table.check(&weak_until(false, not(F::Atom(use_x)), F::Atom(node_q)), 0xff);
        [printed, dead, unused].map(|for_p| for_p[1] & for_q[3] & 1 << 1 != 0)
    };
    assert_eq!(hoistable(&[0]), [false, true, true]);
    assert_eq!(hoistable(&[0, 4]), [false; 3]);
}
