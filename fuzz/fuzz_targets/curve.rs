#![no_main]

use libfuzzer_sys::fuzz_target;

fuzz_target!(|input| {
    lisa_fuzz::curve::TARGET.run(input);
});
