//! Two people withdraw from one account, as in the paper's opening example.
//!
//! Every access to the balance is under a lock, so there is no data race, and yet the bank can pay
//! out more than it holds. `cargo run --example bank` prints the run in which it does.

use dcdpor::model::Builder;
use dcdpor::sync::Mutex;
use dcdpor::thread;

type Withdraw = fn(&Mutex<i32>, i32);

/// Wrong: the lock is released between the check and the withdrawal.
fn withdraw_in_two_steps(balance: &Mutex<i32>, amount: i32) {
    let enough = *balance.lock().unwrap() >= amount;
    if enough {
        *balance.lock().unwrap() -= amount;
    }
}

/// The paper's version.
fn withdraw_under_one_lock(balance: &Mutex<i32>, amount: i32) {
    let mut balance = balance.lock().unwrap();
    if *balance >= amount {
        *balance -= amount;
    }
}

fn two_customers(withdraw: Withdraw) {
    let balance = Mutex::new(100);
    thread::scope(|scope| {
        scope.spawn(|| withdraw(&balance, 70));
        scope.spawn(|| withdraw(&balance, 50));
    });
    let left = *balance.lock().unwrap();
    assert!(left >= 0, "the account is overdrawn: {left}");
}

fn main() {
    let broken = Builder::new().try_check(|| two_customers(withdraw_in_two_steps));
    println!("{}", broken.expect_err("the two-step withdrawal has a bug"));

    let fixed = Builder::new().try_check(|| two_customers(withdraw_under_one_lock));
    println!("With one lock around both steps: {}", fixed.unwrap());
}

#[dcdpor::test]
#[should_panic(expected = "the account is overdrawn: -20")]
fn two_steps_overdraw() {
    two_customers(withdraw_in_two_steps);
}

#[dcdpor::test]
fn one_lock_does_not() {
    two_customers(withdraw_under_one_lock);
}
