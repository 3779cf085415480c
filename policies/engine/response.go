package engine

import (
	"slices"
	"strconv"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/systemdata"
)

// AppendResponse appends the decision as the JSON that DAS clients read.
func (d *Decision) AppendResponse(out []byte, reads Reader) []byte {
	out = append(out, `{"allowed":`...)
	out = strconv.AppendBool(out, d.Allowed())
	out = appendList(out, `,"entz":`, d.Entz())
	out = append(out, `,"outcome":`...)
	out = d.appendOutcome(out, reads)
	return append(out, '}')
}

func (d *Decision) appendOutcome(out []byte, reads Reader) []byte {
	var enforced, monitored []*ast.Term
	var problems []*policies.Problem
	for i := range d.Layers {
		l := &d.Layers[i]
		enforced = append(enforced, l.Enforced...)
		monitored = append(monitored, l.Monitored...)
		problems = append(problems, d.Shown(l, l.Problems, reads)...)
	}
	notifications := slices.Clone(d.notifications)
	notifications = appendItemsAt(notifications, enforced, policies.NotifyKey)
	notifications = appendItemsAt(notifications, monitored, policies.NotifyKey)

	if d.Allowed() {
		out = append(out, `{"allow":true,"decision_type":"ALLOWED"`...)
	} else {
		out = append(out, `{"allow":false,"decision_type":"DENIED"`...)
	}
	out = appendList(out, `,"enforced":`, policies.SortedSet(enforced))
	if len(problems) > 0 {
		out = appendList(out, `,"errors":`, problemValues(problems))
	}
	out = appendList(out, `,"monitored":`, policies.SortedSet(monitored))
	out = appendList(out, `,"notifications":`, policies.SortedSet(notifications))
	out = append(out, `,"policy_type":"rules","stacks":`...)
	out = appendStacks(out, d.Layers[1:])
	return append(out, `,"system_type":"`+systemdata.SystemType+`"}`...)
}

func appendStacks(out []byte, stacks []Layer) []byte {
	out = append(out, '{')
	for i := range stacks {
		if i > 0 {
			out = append(out, ',')
		}
		out = policies.AppendString(out, stacks[i].ID)
		out = appendList(out, `:{"enforced":`, policies.SortedSet(stacks[i].Enforced))
		out = appendList(out, `,"monitored":`, policies.SortedSet(stacks[i].Monitored))
		out = append(out, '}')
	}
	return append(out, '}')
}

func appendList(out []byte, prefix string, values []ast.Value) []byte {
	out = append(out, prefix...)
	out = append(out, '[')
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
			location := ast.ObjectTerm(
				policies.Item("file", ast.String(place.File)),
				policies.Item("row", ast.InternedTerm(place.Line).Value),
				policies.Item("col", ast.InternedTerm(place.Column).Value),
			)
			value.Insert(ast.StringTerm("location"), location)
		}
		values[i] = value
	}
	return values
}
