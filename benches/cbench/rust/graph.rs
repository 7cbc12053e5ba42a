mod sample;

use std::collections::BTreeMap;

use petgraph::algo::{bellman_ford, connected_components, min_spanning_tree, tarjan_scc};
use petgraph::data::Element;
use petgraph::graph::{Graph, NodeIndex};
use petgraph::visit::Bfs;
use sample::Random;

const NODES: u64 = 20_000;

#[unsafe(no_mangle)]
pub extern "C" fn main() -> i32 {
    let mut random = Random(1);
    for _ in 0..6 {
        let mut graph = Graph::<u64, f64>::new();
        (0..NODES).for_each(|weight| _ = graph.add_node(weight));
        for _ in 0..3 * NODES {
            let [from, to] = [(); 2].map(|()| NodeIndex::new(random.below(NODES) as usize));
            graph.add_edge(from, to, random.below(1000) as f64);
        }
        let mut sizes = BTreeMap::new();
        tarjan_scc(&graph).iter().for_each(|component| *sizes.entry(component.len()).or_insert(0) += 1);
        let weight_of = |element| if let Element::Edge { weight, .. } = element { weight } else { 0.0 };
        let tree: f64 = min_spanning_tree(&graph).map(weight_of).sum();
        let paths = bellman_ford(&graph, NodeIndex::new(1)).unwrap();
        let mut distances: Vec<u64> = paths.distances.iter().map(|distance| *distance as u64).collect();
        distances.sort();
        let (mut search, mut order) = (Bfs::new(&graph, NodeIndex::new(1)), 0u64);
        while let Some(node) = search.next(&graph) {
            order = order.wrapping_mul(31).wrapping_add(graph[node]);
        }
        println!("{sizes:?} {tree} {} {} {order}", distances[distances.len() / 2], connected_components(&graph));
    }
    0
}
