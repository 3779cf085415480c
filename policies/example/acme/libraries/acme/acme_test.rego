package libraries.acme

test_contractors_are_known_by_their_domain if {
	is_contractor("kit@contractors.acme.test")
	not is_contractor("ana@acme.test")
}
