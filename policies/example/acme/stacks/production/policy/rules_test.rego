package stacks.production.policy

expiring_at(seconds) := io.jwt.encode_sign({"alg": "HS256"}, {"exp": seconds}, {"kty": "oct", "k": "ZGVtbw"})

test_an_expired_token_is_refused if {
	enforce[_].denied with input.jwt as expiring_at(99) with time.now_ns as 100000000000
}

test_a_fresh_token_passes if {
	count(enforce) == 0 with input.jwt as expiring_at(101) with time.now_ns as 100000000000
}
