//! Runs the same calls on the original and the optimized functions.

use cranelift_codegen::ir::Function;
use cranelift_codegen::settings::OptLevel;

use super::jit::{Build, Call, Compiler, Image, Observation};

const LEVELS: [OptLevel; 2] = [OptLevel::None, OptLevel::Speed];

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
    /// Whether to run the original at `speed` too, to tell Cranelift's mistakes from the optimizer's.
    pub checks_stock: bool,
}

impl Trial<'_> {
    /// The builds, in the order of the fields of [`Compared`].
    fn build(&self, image: &mut Image) -> Result<Vec<Build>, Obstacle> {
        let mut builds = vec![image.add(self.original, OptLevel::None).map_err(Obstacle::Original)?];
        for level in LEVELS {
            builds.push(image.add(self.optimized, level).map_err(|cause| match image.add(self.original, level) {
                Ok(_) => Obstacle::Optimized(format!("after optimization, {cause}")),
                Err(cause) => Obstacle::Original(cause),
            })?);
        }
        builds.extend(self.checks_stock.then(|| image.add(self.original, OptLevel::Speed).ok()).flatten());
        Ok(builds)
    }
}

/// What one call did in each build.
pub(super) struct Compared {
    /// The original, at `opt_level=none`.
    pub reference: Observation,
    /// At each of [`LEVELS`].
    pub optimized: [Observation; 2],
    /// The original at `speed`, if the trial asked for it.
    stock: Option<Observation>,
}

impl Compared {
    /// The first way in which an optimized build departs from the reference.
    pub fn difference(&self) -> Option<String> {
        LEVELS.iter().zip(&self.optimized).find_map(|(level, optimized)| {
            let (before, after) = self.reference.difference(optimized)?;
            Some(format!("the original {before}, but the optimized code at opt_level={level} {after}"))
        })
    }

    /// How Cranelift's own optimizer changes what the original does.
    pub fn stock_difference(&self) -> Option<String> {
        let (before, after) = self.reference.difference(self.stock.as_ref()?)?;
        Some(format!(
            "stock Cranelift disagrees with itself: at opt_level=none the original {before}, but at speed it {after}"
        ))
    }

    pub fn observations(&self) -> impl Iterator<Item = &Observation> {
        std::iter::once(&self.reference).chain(&self.optimized)
    }

    /// Whether the optimized code is right until Cranelift's own optimizer has been over it.
    pub fn differs_only_at_speed(&self) -> bool {
        self.optimized.each_ref().map(|optimized| self.reference.difference(optimized).is_some()) == [false, true]
    }
}

/// What each call of a trial did.
pub(super) type Runs = Result<Vec<Compared>, Obstacle>;

/// Makes each of `calls` in the original and in the optimized functions, at both levels.
pub(super) fn compare(compiler: &mut Compiler, original: &[Function], optimized: &[Function], calls: &[Call]) -> Runs {
    let trial = Trial { original, optimized, calls, checks_stock: true };
    compare_together(compiler, &[trial]).map_err(Obstacle::Original)?.remove(0)
}

/// Compares several programs in one child process, which is much cheaper than one for each.
pub(super) fn compare_together(compiler: &mut Compiler, trials: &[Trial]) -> Result<Vec<Runs>, String> {
    let mut image = Image::new(compiler)?;
    let builds: Vec<_> = trials.iter().map(|trial| trial.build(&mut image)).collect();
    let mut runs = Vec::new();
    for (trial, builds) in trials.iter().zip(&builds) {
        runs.extend(trial.calls.iter().flat_map(|call| builds.iter().flatten().map(move |build| (build, call))));
    }
    let mut observations = image.run(&runs)?.into_iter();
    let mut next = |builds: &[Build]| {
        let mut own = observations.by_ref().take(builds.len());
        Some(Compared { reference: own.next()?, optimized: [own.next()?, own.next()?], stock: own.next() })
    };
    let collect = |(trial, builds): (&Trial, Result<Vec<Build>, Obstacle>)| {
        builds.map(|builds| trial.calls.iter().map_while(|_| next(&builds)).collect())
    };
    Ok(trials.iter().zip(builds).map(collect).collect())
}
