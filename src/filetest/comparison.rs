//! Runs the same calls on the original and the optimized functions.

use cranelift_codegen::ir::Function;
use cranelift_codegen::settings::OptLevel;

use super::jit::{Build, Call, Compiler, Image, Observation};

/// Why nothing could be compared.
#[derive(Debug)]
pub(super) enum Obstacle {
    /// This host or stock Cranelift cannot run the original.
    Original(String),
    /// Only the optimized functions do not compile, which is the optimizer's fault.
    Optimized(String),
}

/// A program, its optimized form, and the calls to make in both.
pub(super) struct Trial<'a> {
    pub original: &'a [Function],
    pub optimized: &'a [Function],
    pub calls: &'a [Call],
}

impl Trial<'_> {
    fn build(&self, image: &mut Image) -> Result<[Build; 3], Obstacle> {
        let reference = image.add(self.original, OptLevel::None).map_err(Obstacle::Original)?;
        let [plain, fast] = LEVELS.map(|level| {
            image.add(self.optimized, level).map_err(|cause| match image.add(self.original, level) {
                Ok(_) => Obstacle::Optimized(format!("after optimization, {cause}")),
                Err(cause) => Obstacle::Original(cause),
            })
        });
        Ok([reference, plain?, fast?])
    }
}

/// What one call did in each build.
pub(super) struct Compared {
    /// The original, at `opt_level=none`.
    pub reference: Observation,
    optimized: [Observation; 2],
}

const LEVELS: [OptLevel; 2] = [OptLevel::None, OptLevel::Speed];

impl Compared {
    /// The first way in which an optimized build departs from the reference.
    pub fn difference(&self) -> Option<String> {
        LEVELS.iter().zip(&self.optimized).find_map(|(level, optimized)| {
            let (before, after) = self.reference.difference(optimized)?;
            Some(format!("the original {before}, but the optimized code at opt_level={level} {after}"))
        })
    }

    pub fn observations(&self) -> impl Iterator<Item = &Observation> {
        std::iter::once(&self.reference).chain(&self.optimized)
    }

    /// Whether the optimized code is right until Cranelift's own optimizer has been over it.
    pub fn differs_only_at_speed(&self) -> bool {
        self.optimized.each_ref().map(|optimized| self.reference.difference(optimized).is_some()) == [false, true]
    }
}

/// Makes each of `calls` in the reference and in both optimized builds.
pub(super) fn compare(
    compiler: &mut Compiler,
    original: &[Function],
    optimized: &[Function],
    calls: &[Call],
) -> Result<Vec<Compared>, Obstacle> {
    compare_together(compiler, &[Trial { original, optimized, calls }])
}

/// Compares several programs in one child process, which is much cheaper than one for each.
pub(super) fn compare_together(compiler: &mut Compiler, trials: &[Trial]) -> Result<Vec<Compared>, Obstacle> {
    let mut image = Image::new(compiler).map_err(Obstacle::Original)?;
    let builds: Vec<_> = trials.iter().map(|trial| trial.build(&mut image)).collect::<Result<_, _>>()?;
    let mut runs = Vec::new();
    for (trial, builds) in trials.iter().zip(&builds) {
        runs.extend(trial.calls.iter().flat_map(|call| builds.iter().map(move |build| (build, call))));
    }
    let mut observations = image.run(&runs).map_err(Obstacle::Original)?.into_iter();
    let mut next =
        || Some(Compared { reference: observations.next()?, optimized: [observations.next()?, observations.next()?] });
    Ok(std::iter::from_fn(&mut next).collect())
}

/// Whether the original agrees with itself. It may not if it depends on the bits of a NaN or on an unwritten slot,
/// or if it meets a bug in Cranelift.
pub(super) fn is_repeatable(compiler: &mut Compiler, original: &[Function], call: &Call) -> bool {
    compare(compiler, original, original, std::slice::from_ref(call)).is_ok_and(|runs| runs[0].difference().is_none())
}
