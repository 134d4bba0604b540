fn main() {
    panic!("it would have run unchecked");
}
