package policies

// Verdict is what one rule, system or stack says of a request.
type Verdict string

// The verdicts.
const (
	Allow   Verdict = "ALLOW"
	Deny    Verdict = "DENY"
	Abstain Verdict = "ABSTAIN"
	Failed  Verdict = "ERROR"
)

// Reason is why a request was allowed or refused.
type Reason string

// The reasons. Only AllowedByRule allows.
const (
	AllowedByRule Reason = "ALLOWED_BY_RULE"
	DeniedByRule  Reason = "DENIED_BY_RULE"
	NoRuleMatched Reason = "NO_RULE_MATCHED"
	ErrorInRule   Reason = "ERROR"
)

// Reasons lists every reason.
var Reasons = []Reason{AllowedByRule, DeniedByRule, NoRuleMatched, ErrorInRule}

// And returns the verdict that prevails: one deny outweighs any allow. An
// error outweighs both, since the rule that failed may have been a deny.
func (v Verdict) And(other Verdict) Verdict {
	for _, strongest := range [...]Verdict{Failed, Deny, Allow} {
		if v == strongest || other == strongest {
			return strongest
		}
	}
	return Abstain
}

// Reason is the outcome of a request on which this verdict prevailed. Silence refuses.
func (v Verdict) Reason() Reason {
	switch v {
	case Allow:
		return AllowedByRule
	case Deny:
		return DeniedByRule
	case Abstain:
		return NoRuleMatched
	default:
		return ErrorInRule
	}
}
