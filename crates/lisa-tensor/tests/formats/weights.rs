use std::path::Path;

use crate::support::*;

fn weights(text: &str, names: &[&str]) -> Result<Vec<u64>, String> {
    lisa_tensor::parse_weights(Path::new("w.csv"), text.as_bytes(), names)
        .map_err(|error| explained(&error))
}

#[test]
fn weights_come_in_the_order_of_the_names() {
    for text in [
        "name,weight\nb,20\na,1000\n",
        "b,20\na,1000",
        "site;rows\nB.NPZ;20,0\n a.csv ;1.000\n",
        "Weights\nb\t2e1\nstranger\tn/a\nstranger\t0\na\t1000.0\n",
        ",name,rows,weight\n0,a,7,1000\n1,b,8,20\n",
        "a,1000,first\nb,20,second\n",
    ] {
        assert_eq!(weights(text, &["a", "b"]), Ok(vec![1000, 20]), "{text}");
    }
}

#[test]
fn an_exact_name_outranks_a_similar_one() {
    assert_eq!(weights("A,1\na,2\n", &["a", "A"]), Ok(vec![2, 1]));
    assert_eq!(weights("a.csv,1\na,2\n", &["a", "a.csv"]), Ok(vec![2, 1]));
    assert_says(&weights("AB,1\nab,2\n", &["ab", "Ab"]).unwrap_err(), "the user \"Ab\"");
    assert_says(&weights("site.1,1\n", &["site"]).unwrap_err(), "the user \"site\"");
}

#[test]
fn users_may_be_called_by_numbers_or_like_the_header() {
    assert_eq!(weights("1,2\n2,1\n", &["1", "2"]), Ok(vec![2, 1]));
    assert_eq!(weights("weight,name\n3,1\n1,2\n", &["1", "2"]), Ok(vec![3, 1]));
    assert_eq!(weights(",name,weight\n0,1,5\n1,0,6\n", &["0", "1"]), Ok(vec![6, 5]));
    assert_eq!(weights("name,weight\nname,4\nweight,5\n", &["name", "weight"]), Ok(vec![4, 5]));
    assert!(weights("1,3\n2,1\n4,2\n", &["1", "2", "3"]).is_err());
}

#[test]
fn a_weight_that_is_not_a_positive_whole_number_is_refused_with_its_line_and_user() {
    for weight in ["0", "-3", "2.5", "1.234", "", "NaN", "many", "1099511627777", "1e999"] {
        let message = weights(&format!("name,weight\na,1\nb,{weight}\n"), &["a", "b"]).unwrap_err();
        assert_says(&message, &format!("w.csv: line 3, user \"b\": the weight is \"{weight}\""));
    }
}

#[test]
fn a_missing_doubled_or_ambiguous_weight_is_refused() {
    for (text, expected) in [
        ("a,1\n", "w.csv: it has no weight for the user \"b\""),
        ("a,1\nb,2\nA.npz,1\n", "line 3: \"a\" is also on line 1"),
        ("a;1\nb;1,234\n", "line 2: \"1,234\" is ambiguous"),
        ("name,weight\na,1\nb,1,234\n", "line 3, user \"b\": it has 3 cells"),
        ("a,1\nb,1,234\n", "line 2: several columns could hold the weights"),
        ("name,weight,Weight\na,1,2\nb,1,2\n", "line 1: the column \"weight\" appears twice"),
    ] {
        assert_says(&weights(text, &["a", "b"]).unwrap_err(), expected);
    }
}
