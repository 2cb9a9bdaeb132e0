//! Exact tail bounds for draws without replacement.

use num_bigint::BigUint;

/// Drawing `draws` of `population` users, of whom `marked` are corrupt or lost.
#[derive(Clone, Copy, Debug)]
pub(super) struct Hypergeometric {
    pub population: u32,
    pub marked: u32,
    pub draws: u32,
}

/// The probability `2^-bits / trials`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Risk {
    pub bits: u32,
    pub trials: u128,
}

/// Terms below this, relative to the largest, cannot move a comparison with any [`Risk`].
const NEGLIGIBLE: f64 = 1e-150;
/// Far above the rounding error of the floating-point sums. Closer calls are settled in integers.
const MARGIN: f64 = 1e-9;

impl Hypergeometric {
    /// The most marked users that a draw can hold.
    pub fn most(self) -> u32 {
        self.marked.min(self.draws)
    }

    /// The smallest `x` with `P[marked users drawn > x] ≤ risk`.
    pub fn bound(self, risk: Risk) -> u32 {
        let peak = (u64::from(self.draws) + 1) * (u64::from(self.marked) + 1);
        let mode = (peak / (u64::from(self.population) + 2)) as u32;
        let mode = mode.clamp(self.fewest(), self.most());
        let growth = |x| {
            let (up, down) = self.ratio(x);
            up as f64 / down as f64
        };
        let above = terms((mode..self.most()).map(growth));
        let below = terms((self.fewest()..mode).rev().map(|x| growth(x).recip()));
        let total = 1.0 + above.iter().chain(&below).sum::<f64>();
        let allowed = total * 0.5f64.powi(risk.bits as i32) / risk.trials as f64;

        let mut x = mode + above.len() as u32;
        let mut tail = 0.0;
        for term in above.iter().rev().chain(&[1.0]).chain(&below) {
            // `tail` is now the weight of x and above.
            tail += term;
            let close = (tail / allowed - 1.0).abs() < MARGIN;
            if if close { !self.tail_is_within(x, risk) } else { tail > allowed } {
                break;
            }
            x -= 1;
        }
        x
    }

    fn fewest(self) -> u32 {
        self.draws.saturating_sub(self.population - self.marked)
    }

    /// `P[x + 1] / P[x]`, as numerator and denominator.
    fn ratio(self, x: u32) -> (u64, u64) {
        let [population, marked, draws, x] =
            [self.population, self.marked, self.draws, x].map(u64::from);
        ((marked - x) * (draws - x), (x + 1) * (population + x + 1 - marked - draws))
    }

    /// Whether `P[marked users drawn ≥ from] ≤ risk`, in integers.
    fn tail_is_within(self, from: u32, risk: Risk) -> bool {
        let mut term =
            choose(self.marked, from) * choose(self.population - self.marked, self.draws - from);
        let mut tail = term.clone();
        for (up, down) in (from..self.most()).map(|x| self.ratio(x)) {
            term = term * up / down;
            tail += &term;
        }
        (tail * risk.trials) << risk.bits <= choose(self.population, self.draws)
    }
}

/// The running products of `ratios`, until they are negligible.
fn terms(ratios: impl Iterator<Item = f64>) -> Vec<f64> {
    let running = |product: &mut f64, ratio| {
        *product *= ratio;
        (*product > NEGLIGIBLE).then_some(*product)
    };
    ratios.scan(1.0, running).collect()
}

fn choose(n: u32, k: u32) -> BigUint {
    (0..k.min(n - k)).fold(BigUint::from(1u8), |product, i| product * (n - i) / (i + 1))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bounds_match_integer_arithmetic_even_at_ties() {
        for population in [2, 4, 8, 9, 16, 40] {
            for (marked, draws) in
                (0..population).flat_map(|m| (1..=population).map(move |d| (m, d)))
            {
                for risk in
                    [(1, 1), (2, 1), (3, 7), (20, 3)].map(|(bits, trials)| Risk { bits, trials })
                {
                    let draw = Hypergeometric { population, marked, draws };
                    let within = |&x: &u32| x == draw.most() || draw.tail_is_within(x + 1, risk);
                    let exact = (draw.fewest()..).find(within).unwrap();
                    assert_eq!(draw.bound(risk), exact, "{draw:?} {risk:?}");
                }
            }
        }
    }
}
