package explain

import (
	"fmt"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/steps"
	"overrule/policies/phrase"
)

// Telling is a rule's outcome for a person.
type Telling struct {
	Summary string
	Steps   []steps.Step
	// These are as in steps.Account.
	Conditions, Nearness int
	IsForOtherRequests   bool
	// Texts are some of the strings that the rule worked with, none of them secret.
	Texts []string
	// Waivable has each set of exceptions that would have kept the rule from firing.
	Waivable [][]string
}

// Evidence is what a Telling is made from, besides the outcome.
type Evidence struct {
	// Account is nil if the viewer may not read the rule, or it cannot be traced. WhyNone then says so.
	Account *steps.Account
	WhyNone string
	// Show returns a problem as the viewer may see it.
	Show       func(*policies.Problem) *policies.Problem
	Exceptions Exceptions
	Rewrites   []Rewrite
	// WhyUntransformed says why the system's transform gave nothing, or returns "" if it has none or gave something.
	WhyUntransformed func() string
}

// Tell says why a rule ended as it did. A trace that disagrees with the outcome is not used.
func (x *Explainer) Tell(outcome *RuleOutcome, evidence Evidence) *Telling {
	account, whyNot := evidence.Account, evidence.WhyNone
	isMalformed := func(result RuleResult) bool { return result.Verdict() == policies.Failed }
	didFire := outcome.Status == Fired || (outcome.Status == Errored && slices.ContainsFunc(outcome.Results, isMalformed))
	switch {
	case account == nil:
		account = &steps.Account{}
	case account.Problem != nil && outcome.Status != Errored:
		account, whyNot = &steps.Account{}, whyUnfinished(account, evidence)
	case account.Problem != nil:
		didFire = false
	case didFire && !account.Held:
		account, whyNot = &steps.Account{}, "tracing it by itself does not show why"
	}
	telling := &Telling{Steps: account.Steps, Conditions: account.Conditions, Nearness: account.Nearness, IsForOtherRequests: account.IsForOtherRequests, Texts: account.Texts}
	var clause string
	switch {
	case didFire:
		waivable := x.findWaivers(outcome, slices.Concat(evidence.Exceptions.lapsedNames(), account.Texts))
		telling.Waivable = waivable.sets
		clause = x.fired(outcome, account, whyNot, waivable, evidence.Exceptions)
	case outcome.Status == Waived:
		clause = "it would have fired, but " + evidence.Exceptions.held(outcome.Waivers)
	case outcome.Status == Errored:
		clause = failed(outcome, account, whyNot, evidence)
	case whyNot != "":
		clause = "it did not fire; " + whyNot
	case account.Held:
		clause = "its conditions hold, but it adds no decision to the set"
	default:
		clause = phrase.Join("; ", account.Cause, evidence.Exceptions.lapsed(x.missedIn(outcome, account.Cause, evidence.Exceptions)))
	}
	if len(account.Steps) > 0 {
		clause = phrase.Join("; ", clause, rewriteIn(clause, evidence.Rewrites))
	}
	if len(account.Steps) > 0 && (outcome.Status == NotFired || strings.Contains(clause, "the request has no")) {
		clause = phrase.Join("; ", clause, evidence.WhyUntransformed())
	}
	telling.Summary = phrase.Sentence(clause)
	return telling
}

// TookTooLong stands in place of a cause.
const TookTooLong = "tracing it to say why took too long (--eval-timeout)"

// whyUnfinished is for a trace that fails where the decision did not, as it may on a rule that OPA's index passed over.
func whyUnfinished(account *steps.Account, evidence Evidence) string {
	switch {
	case account.Problem.Code == eval.TimeoutCode:
		return TookTooLong
	case account.Problem.Code == eval.CancelledCode:
		return "tracing it to say why was stopped"
	case account.HasSecrets:
		return "run by itself, it fails"
	}
	return "run by itself, it fails: " + evidence.Show(account.Problem).Message
}

func (x *Explainer) fired(outcome *RuleOutcome, account *steps.Account, whyNot string, waivable waiving, exceptions Exceptions) string {
	if account.WhyFalse != "" && outcome.Abstains() {
		return "it fired, but neither allows nor denies, since " + account.WhyFalse
	}
	names := slices.Concat(waivable.sets...)
	clause := "it fired"
	// What follows says more of those exceptions than that they are missing.
	switch because := account.Because(phrase.Quoted(names)...); {
	case because != "":
		const longest = 600
		clause += " because " + phrase.Cut(because, longest)
	case whyNot == "" && len(names) == 0:
		clause += ", since nothing in it depends on a condition"
	}
	partly := ""
	if len(outcome.Waivers) > 0 {
		partly = "it would have denied more, but " + exceptions.held(outcome.Waivers)
	}
	// What is wrong with a result would quote it, which is for those who may read the rule.
	doubt := ""
	if whyNot == "" {
		doubt = doubtResults(outcome)
	}
	if doubt == "" && !outcome.Enforced {
		doubt = "it only monitors, so it has no say in the decision"
	}
	return phrase.Join("; ", clause, doubt, exceptions.describeWaivers(waivable, x.Held), partly, whyNot)
}

func failed(outcome *RuleOutcome, account *steps.Account, whyNot string, evidence Evidence) string {
	if outcome.problem == nil {
		return "it failed"
	}
	message := evidence.Show(outcome.problem).Message
	switch isHidden := message != outcome.problem.Message; {
	case isHidden && whyNot != "":
		return "it failed; " + whyNot
	case (isHidden || account.HasSecrets) && !outcome.RanOutOfTime():
		return phrase.Join(": ", "it failed", account.Cause)
	case account.Cause == "":
		return "it failed: " + message
	case account.Problem != nil:
		return "it failed: " + account.Cause
	case strings.Contains(account.Cause, steps.CallFails):
		return account.Cause
	}
	return account.Cause + "; on the way, a built-in failed: " + message
}

// doubtResults says why what a rule gave has no say in the decision, or returns "".
func doubtResults(outcome *RuleOutcome) string {
	for _, result := range outcome.Results {
		if _, fault := policies.Judge(result.Value); fault != "" {
			return "but " + fault
		}
	}
	if outcome.Abstains() {
		return whyNoVerdict(outcome.Results[0].Value)
	}
	return ""
}

// Abstains is true if none of the rule's results allows, denies or is malformed.
func (r *RuleOutcome) Abstains() bool {
	return !slices.ContainsFunc(r.Results, func(result RuleResult) bool { return result.Verdict() != policies.Abstain })
}

func whyNoVerdict(decision ast.Value) string {
	const neither = "but it neither allows nor denies"
	if decision == policies.AllowedKey.Value || decision == policies.DeniedKey.Value {
		return fmt.Sprintf("%s, since it gives only the word %s: write `contains {%[2]s: true}`, and not `:=`", neither, phrase.Value(decision))
	}
	if _, isObject := decision.(ast.Object); !isObject {
		return fmt.Sprintf(`%s, since it gives %s and not an object such as {"allowed": true} or {"denied": true}`, neither, phrase.Value(decision))
	}
	for _, key := range policies.NewDocument(decision).Keys() {
		meant := policies.VerdictKeyMeantBy(key)
		if meant == "" {
			meant = phrase.Alike(key, slices.Values([]string{"allowed", "denied"}))
		}
		if meant != "" {
			return fmt.Sprintf("%s, since its decision has %s and not %q", neither, phrase.Text(key), meant)
		}
	}
	switch {
	case policies.DecisionField(decision, policies.AllowedKey) != nil:
		return neither + `: "allowed": false is no denial, which takes "denied": true`
	case policies.DecisionField(decision, policies.DeniedKey) != nil:
		return neither + `: "denied": false does not allow, which takes "allowed": true`
	case policies.DecisionField(decision, policies.EntzKey) != nil:
		return "it gives entitlements, and neither allows nor denies"
	}
	return neither + `, since its decision has no "allowed" or "denied"`
}
