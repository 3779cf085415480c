package engine

import (
	"slices"
	"strconv"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// Reader says whose Rego and data the one who is told of a decision may read.
type Reader func(owner string) bool

// Shown returns a layer's problems as fit to tell. OPA's messages quote the
// values that a rule was working on.
func (l *Layer) Shown(problems []*policies.Problem, reads Reader) []*policies.Problem {
	if len(problems) == 0 || l.ID == "" || reads(l.ID) {
		return problems
	}
	shown := slices.Clone(problems)
	for i, problem := range problems {
		if problem.Code != TimeoutCode && problem.Code != CancelledCode {
			shown[i] = policies.Problemf(problem.Code, problem.Location, "a rule failed; those who may read %s are shown why", l.Owner)
		}
	}
	return shown
}

// AppendResponse appends the decision as the JSON that DAS clients read.
func (d *Decision) AppendResponse(out []byte, reads Reader) []byte {
	var enforced, monitored []*ast.Term
	var problems []*policies.Problem
	for i := range d.Layers {
		l := &d.Layers[i]
		enforced, monitored, problems = append(enforced, l.Enforced...), append(monitored, l.Monitored...), append(problems, l.Shown(l.Problems, reads)...)
	}
	notifications := gather(gather(append([]*ast.Term(nil), d.notifications...), enforced, notifyKey), monitored, notifyKey)
	decisionType := "DENIED"
	if d.Allowed() {
		decisionType = "ALLOWED"
	}

	out = strconv.AppendBool(append(out, `{"allowed":`...), d.Allowed())
	out = appendList(out, `,"entz":`, d.Entz())
	out = strconv.AppendBool(append(out, `,"outcome":{"allow":`...), d.Allowed())
	out = policies.AppendString(append(out, `,"decision_type":`...), decisionType)
	out = appendList(out, `,"enforced":`, sorted(enforced))
	if len(problems) > 0 {
		out = appendList(out, `,"errors":`, problemValues(problems))
	}
	out = appendList(out, `,"monitored":`, sorted(monitored))
	out = appendList(out, `,"notifications":`, sorted(notifications))
	out = append(out, `,"policy_type":"rules","stacks":{`...)
	for i := 1; i < len(d.Layers); i++ {
		if i > 1 {
			out = append(out, ',')
		}
		l := &d.Layers[i]
		out = appendList(policies.AppendString(out, l.ID), `:{"enforced":`, sorted(l.Enforced))
		out = append(appendList(out, `,"monitored":`, sorted(l.Monitored)), '}')
	}
	return append(out, `},"system_type":"`+SystemType+`"}}`...)
}

func appendList(out []byte, prefix string, values []ast.Value) []byte {
	out = append(append(out, prefix...), '[')
	for i, value := range values {
		if i > 0 {
			out = append(out, ',')
		}
		out = policies.AppendJSON(out, value)
	}
	return append(out, ']')
}

func problemValues(problems []*policies.Problem) []ast.Value {
	values := make([]ast.Value, len(problems))
	for i, problem := range problems {
		value := ast.NewObject(policies.Item("code", ast.String(problem.Code)), policies.Item("message", ast.String(problem.Message)))
		if place := problem.Location; place != nil {
			value.Insert(ast.StringTerm("location"), ast.ObjectTerm(policies.Item("file", ast.String(place.File)),
				policies.Item("row", ast.InternedTerm(place.Line).Value), policies.Item("col", ast.InternedTerm(place.Column).Value)))
		}
		values[i] = value
	}
	return values
}

// UnknownSystem is the decision on a request that names no known system. hint ends its message.
func UnknownSystem(id, hint string) *Decision {
	return Refusal(policies.Problemf(string(policies.NotFound), nil, "there is no system %s%s", policies.Quote(id), hint))
}

// Refusal is a decision that no system made, because of a problem.
func Refusal(problem *policies.Problem) *Decision {
	nobody := Layer{Owner: &policies.Owner{}, Verdict: policies.Failed, Problems: []*policies.Problem{problem}}
	return &Decision{Reason: policies.ErrorInRule, Layers: []Layer{nobody}}
}

// Summary says in one sentence who decided, and whom that overruled.
func (d *Decision) Summary(reads Reader) string {
	if d.System == nil {
		return sentence("Denied: " + d.Layers[0].Problems[0].Message)
	}
	var decisive, overruled []string
	for i := range d.Layers {
		if l := &d.Layers[i]; d.Decisive(l) {
			decisive = append(decisive, l.String()+l.grounds(reads))
		} else if d.Overruled(l) {
			overruled = append(overruled, l.String())
		}
	}
	summary := map[policies.Reason]string{
		policies.AllowedByRule: "Allowed by ", policies.DeniedByRule: "Denied by ",
		policies.ErrorInRule: "Denied because of an error in ", policies.NoRuleMatched: "Denied because no rule allowed the request",
	}[d.Reason] + list(decisive)
	if len(overruled) > 0 {
		summary += ", overruling " + list(overruled) + ", which allowed it"
	}
	return sentence(summary)
}

// grounds quotes the first message, or the problem, behind the layer's verdict.
func (l *Layer) grounds(reads Reader) string {
	if l.Verdict == policies.Failed {
		return " (" + l.Shown(l.Problems, reads)[0].String() + ")"
	}
	for _, result := range l.Enforced {
		if verdict, _ := judge(result.Value); verdict == l.Verdict && field(result.Value, messageKey) != nil {
			return " (" + strings.Join(strings.Fields(policies.Text(field(result.Value, messageKey))), " ") + ")"
		}
	}
	return ""
}

func list(items []string) string {
	if len(items) < 2 {
		return strings.Join(items, "")
	}
	return strings.Join(items[:len(items)-1], ", ") + " and " + items[len(items)-1]
}

func sentence(text string) string {
	if strings.HasSuffix(text, "?") {
		return text
	}
	return text + "."
}
