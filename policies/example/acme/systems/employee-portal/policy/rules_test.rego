package policy

verdicts(subject, action, resource) := {key |
	some decision in enforce with input as {"subject": subject, "action": action, "resource": resource}
	some key in ["allowed", "denied"]
	decision[key]
}

test_employees_read_their_own_payslip if verdicts("ana@acme.test", "read", "/payslips/ana") == {"allowed"}

test_but_not_another if "denied" in verdicts("ana@acme.test", "read", "/payslips/bo")

test_payroll_writes_any_payslip if verdicts("bo@acme.test", "write", "/payslips/ana") == {"allowed"}
