package engine

import (
	"regexp"
	"slices"
	"strings"

	"overrule/policies"
	"overrule/policies/engine/source"
)

var summaryOpenings = map[policies.Reason]string{
	policies.AllowedByRule: "Allowed by ",
	policies.DeniedByRule:  "Denied by ",
	policies.ErrorInRule:   "Denied because of an error in ",
	policies.NoRuleMatched: "Denied because no rule allowed the request",
}

// Summary says in one sentence who decided, and whom that overruled.
func (d *Decision) Summary(reads Reader) string {
	if d.System == nil {
		return sentence("Denied: " + d.Layers[0].Problems[0].Message)
	}
	var decisive, overruled []string
	for i := range d.Layers {
		l := &d.Layers[i]
		switch {
		case d.Decisive(l):
			decisive = append(decisive, l.String()+d.grounds(l, reads))
		case d.Overruled(l):
			overruled = append(overruled, l.String())
		}
	}
	summary := summaryOpenings[d.Reason] + joinWithAnd(decisive)
	if len(overruled) > 0 {
		summary += ", overruling " + joinWithAnd(overruled) + ", which allowed it"
	}
	if own := &d.Layers[0]; d.Reason == policies.NoRuleMatched && reads(own.ID) && own.hasOnlyStrayRules() {
		summary += ": " + own.String() + " has no rule that decides, since only enforce in package policy does"
	}
	return sentence(summary)
}

var meantToDecide = regexp.MustCompile(`(?m)^(default\s+)?(allow|allowed|enforce)\b`)

// hasOnlyStrayRules is true of Rego written as for plain OPA, or in another package. There is then no rule to explain.
func (l *Layer) hasOnlyStrayRules() bool {
	return len(l.binding.Rules)+len(l.binding.Enforce) == 0 && slices.ContainsFunc(l.Modules, func(module policies.Module) bool {
		return !module.IsTest() && meantToDecide.MatchString(module.Source)
	})
}

// grounds quotes the first message, or the problem, behind the layer's verdict.
func (d *Decision) grounds(l *Layer, reads Reader) string {
	if l.Verdict == policies.Failed {
		return " (" + d.Shown(l, l.Problems[:1], reads)[0].String() + ")"
	}
	for _, decision := range l.Enforced {
		verdict, _ := policies.Judge(decision.Value)
		message := policies.DecisionField(decision.Value, policies.MessageKey)
		if verdict == l.Verdict && message != nil {
			return " (" + source.OneLine(policies.Text(message)) + ")"
		}
	}
	return ""
}

func joinWithAnd(items []string) string {
	last := len(items) - 1
	if last < 1 {
		return strings.Join(items, "")
	}
	return strings.Join(items[:last], ", ") + " and " + items[last]
}

func sentence(text string) string {
	if strings.HasSuffix(text, "?") {
		return text
	}
	return text + "."
}
