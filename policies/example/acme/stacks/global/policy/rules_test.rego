package stacks.global.policy

contractor_writes := {"subject": "kit@contractors.acme.test", "action": "write"}

test_a_suspended_person_is_denied if {
	enforce[_].denied with input as {"subject": "mal@acme.test", "action": "read"}
}

test_a_contractor_may_not_write if {
	enforce[_].denied with input as contractor_writes
}

test_the_exception_lets_a_contractor_write if {
	count(enforce) == 0 with input as contractor_writes
		with data.stacks.global.policy.features as {"exceptions": {"global.contractors-write"}}
}
