//! Makes a failing recipe as small as it can be while it still fails.

use super::recipe::{Recipe, Step};

/// Drops steps and unwraps bodies for as long as `still_fails` holds.
pub(in crate::filetest) fn shrink(mut recipe: Recipe, mut still_fails: impl FnMut(&Recipe) -> bool) -> Recipe {
    loop {
        let mut has_shrunk = false;
        for routine in 0..recipe.routines.len() {
            let mut position = 0;
            while position < count(&recipe.routines[routine].steps) {
                // `None` drops the step, and `Some` puts one of its bodies in its place.
                let kept_bodies = std::iter::once(None).chain((0..).map(Some));
                let mut smaller = kept_bodies.map_while(|body| {
                    let mut smaller = recipe.clone();
                    replace(&mut smaller.routines[routine].steps, position, body).map(|()| smaller)
                });
                match smaller.find(&mut still_fails) {
                    Some(smaller) => (recipe, has_shrunk) = (smaller, true),
                    None => position += 1,
                }
            }
        }
        if !has_shrunk {
            return recipe;
        }
    }
}

fn count(steps: &[Step]) -> usize {
    steps.iter().map(|step| 1 + step.bodies.iter().map(|body| count(body)).sum::<usize>()).sum()
}

/// Replaces the step at `position`, counted in preorder, by its body number `kept` or by nothing.
fn replace(steps: &mut Vec<Step>, mut position: usize, kept: Option<usize>) -> Option<()> {
    for index in 0..steps.len() {
        if position == 0 {
            let body = kept.map_or(Some(Vec::new()), |body| steps[index].bodies.get(body).cloned())?;
            steps.splice(index..=index, body);
            return Some(());
        }
        position -= 1;
        for body in &mut steps[index].bodies {
            match position.checked_sub(count(body)) {
                Some(rest) => position = rest,
                None => return replace(body, position, kept),
            }
        }
    }
    None
}
