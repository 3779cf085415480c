package policies

import (
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
)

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

// UnknownReason is only in the log, for an agent's decision whose verdict, or the reason for it, cannot be told.
const UnknownReason Reason = "UNKNOWN"

// Reasons lists every reason that the server gives.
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

// The keys of a decision object, which is what a rule adds to enforce or monitor.
var (
	AllowedKey = ast.StringTerm("allowed")
	DeniedKey  = ast.StringTerm("denied")
	EntzKey    = ast.StringTerm("entz")
	MessageKey = ast.StringTerm("message")
	NotifyKey  = ast.StringTerm("notify")
)

// DecisionField returns the value at one of those keys, or nil.
func DecisionField(decision ast.Value, key *ast.Term) ast.Value {
	object, isObject := decision.(ast.Object)
	if !isObject {
		return nil
	}
	if value := object.Get(key); value != nil {
		return value.Value
	}
	return nil
}

// Judge returns the verdict of one decision object, and what is wrong with it if that is Failed.
func Judge(decision ast.Value) (verdict Verdict, fault string) {
	allowed, fault := isTrueAt(decision, AllowedKey)
	if fault != "" {
		return Failed, fault
	}
	denied, fault := isTrueAt(decision, DeniedKey)
	switch {
	case fault != "":
		return Failed, fault
	case denied:
		return Deny, ""
	case allowed:
		return Allow, ""
	}
	return Abstain, ""
}

func isTrueAt(decision ast.Value, key *ast.Term) (isTrue bool, fault string) {
	// Rego finds a set's member as it does an object's key, so a bundle sees a verdict here.
	if set, isSet := decision.(ast.Set); isSet && set.Contains(key) {
		return false, "a decision must be an object, and this is a set: write a colon after " + key.String()
	}
	switch value := DecisionField(decision, key).(type) {
	case nil:
		return false, ""
	case ast.Boolean:
		return bool(value), ""
	default:
		return false, key.String() + " in a decision must be true or false, not " + TypeWithArticle(value)
	}
}

// VerdictKeyMeantBy returns "allowed" or "denied" for a word that people write in its place, and otherwise "".
func VerdictKeyMeantBy(word string) string {
	switch strings.ToLower(word) {
	case "allow", "permit", "permitted", "authorized":
		return "allowed"
	case "deny", "block", "blocked", "forbid", "forbidden", "reject", "rejected":
		return "denied"
	}
	return ""
}
