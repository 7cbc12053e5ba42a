//! A rule without a proof may compute nonsense, but it must not panic the engine or upset the verifier.
//!
//! `WILD_RULES` and `WILD_SEED` choose a longer or a different run.

use std::path::Path;

use clif_rules::filetest::{ClifFile, Options, clif_files, optimize_functions};
use clif_rules::{Optimizer, Preset, Rules};
use libtest_mimic::Failed;

const LEFT_SIDES: &str = "X = _; X = E; X = Op A; X = Op A, B; X = Op ...; Op ...; Op A, ...; X = iadd A, B; iadd A, B; \
    X = iconst K; X = icmp C A, B; X = load L; X = load F L; store A, L; X = uload8 L; X, Y = isplit A; X = udiv A, B; \
    X = stack_addr S; brif A, Yes, No; br_table A, Table; jump Yes; trapz A, F; trap F; return ...; return A; call ...; \
    X = call ...; try_call ...; return_call ...; param X; decl S; skip; X = fmin A, B; X = uextend A; atomic_store A, B";

const RIGHT_SIDES: &str = "skip; X = A; X = B; X = 0; X = -1; X = K; X = E; _ = E; X = T; Y = A; X = Op B, A; X = Op A; \
    Op A; X = iadd A, 1; X = ineg (ineg A); X = load L; X = load notrap low(L); load L; store A, L; store T, L; \
    store 0, L; store A, L then X = load L; istore8 A, L; X = uextend A; X = ireduce A; X = bitcast A; X = splat A; \
    X = extractlane A, 3; X = icmp C B, A; X = select A, A, B; X = iconcat A, A; X, Y = isplit A; X = stack_addr S+4096; \
    X = zero(type(A)); X = f32const 0; X = udiv A, 0; trapz A, user1; trapnz 1, F; trap user1; jump Yes; jump No; \
    brif A, No, Yes; brif 1, Yes, Yes; jump arm(Table, 1); copy_target; merge_target; X = uadd_overflow_trap A, A, F";

/// `@` is the rewrite.
const FRAMES: &str = "@; @; @; @ if somewhere(def(A)); @ if somewhere(def(B)) and available(B); @ if past EX def(A); \
    @ if somewhere(accesses(L)); @ if somewhere(stmt(_ = E)); @ if somewhere(stmt(jump Yes)); @ if EF use(A); \
    @ if A is iconst K; @ filtered through in_loop; def(A) followed by true until @; \
    def(Z) saving T := Z followed by true until @; entry saving T := 0 followed by true until @; \
    passes(Z, _) saving T := Z followed by true until @; use(Z) saving T := ineg Z followed by true until @; \
    stmt(store A, L) preceded by true until @; P: @ Q: skip => X = E; P: @ Q: X = _ => skip; \
    P: @ Q: store A, L => skip; P: @ Q: param X => skip; P: @ Q: skip => copy_target; P: @ Q: brif _, Y1, _ => jump Y1";

pub fn rules_that_load_keep_functions_valid() -> Result<(), Failed> {
    let paths = clif_files(&[Path::new(env!("CARGO_MANIFEST_DIR")).join("filetests")])?;
    let files = paths.iter().map(|path| ClifFile::read(path)).collect::<Result<Vec<_>, _>>()?;
    let wanted = std::env::var("WILD_RULES").map_or(Ok(250), |count| count.parse())?;
    let seed = std::env::var("WILD_SEED").map_or(Ok(1), |seed| seed.parse())?;
    let (mut random, mut loaded, mut fired, mut failures) = (fastrand::Rng::with_seed(seed), 0, 0, Vec::new());
    while loaded < wanted {
        let mut pick = |list: &'static str| random.choice(list.split("; ").collect::<Vec<_>>()).unwrap();
        let rewrite = format!("{} => {}", pick(LEFT_SIDES), pick(RIGHT_SIDES));
        let text = format!("rule wild {}", pick(FRAMES).replace('@', &rewrite));
        let Ok(rules) = Rules::parse("wild.rules", &text) else { continue };
        let builder = Optimizer::builder().preset(Preset::None).unproved_rules(rules);
        let mut rewrites = 0;
        for file in &files {
            // Many of these rules never settle.
            let optimizer = builder.clone().fuel(12).build()?;
            match optimize_functions(&optimizer, &mut file.functions.clone(), &*file.isa(), Options::default()) {
                Ok(reports) => rewrites += reports.iter().map(|report| report.total()).sum::<u64>(),
                Err(error) => {
                    failures.push(format!("{text}\n{error}"));
                    break;
                }
            }
        }
        (loaded, fired) = (loaded + 1, fired + usize::from(rewrites > 0));
    }
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
    assert!(fired > wanted / 4, "only {fired} of the rules fired");
    Ok(())
}
