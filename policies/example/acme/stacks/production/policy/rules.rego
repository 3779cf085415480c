# This stack is Rego v0, as DAS writes it.
package stacks.production.policy

features := data.metadata[data.self.metadata.system_id].features

enforce[decision] {
	#title: Expired tokens are refused
	claims := data.libraries.acme.claims(input.jwt)
	claims.exp * 1000000000 <= time.now_ns()
	decision := {"denied": true, "message": "the token has expired"}
}

enforce[decision] {
	#title: No bulk exports
	not features.exceptions["production.bulk-export"]
	input.action == "export"
	decision := {"denied": true, "message": "bulk exports are off in production"}
}
