//! ```
//! panic!("doctests are not run");
//! ```

#[cfg(all(configured, feature = "extra"))]
#[test]
fn flags_and_features_arrive() {}

#[test]
#[ignore = "slow"]
fn only_when_asked() {
    println!("it ran");
}

#[test]
fn race_in_a_dependency() {
    let other = std::thread::spawn(racy::count_call);
    racy::count_call();
    other.join().unwrap();
}
