// Package decisionlog records decisions off the request path, with secrets
// masked, and finds them again.
package decisionlog

import (
	"bytes"
	"slices"
	"time"

	"overrule/policies"
	"overrule/policies/engine"
)

// Record is one logged decision.
type Record struct {
	ID         string
	System     string
	Revision   int    // 0 for an agent's decision on a bundle that the server does not know
	RevisionID string // "" where it is not known
	Time       time.Time
	Reason     policies.Reason
	Subject    string
	Agent      string // the OPA that decided; "" if the server did
	Stacks     []StackVerdict
	Waivers    []string
	Rules      []engine.RuleUse
	Masked     []string // JSON Pointers into the log event, such as /input/jwt
	Input      []byte   // JSON
	Response   []byte   // JSON

	Position  Position // set when it is read back
	IsDropped bool     // a drop rule keeps it out of the log
}

// StackVerdict is what one stack said, and what its monitored rules would have.
type StackVerdict struct {
	Stack              string
	Verdict, Monitored policies.Verdict
}

// Allowed reports whether the request was allowed.
func (r *Record) Allowed() bool { return r.Reason == policies.AllowedByRule }

// MaskedInput returns the paths within the input whose values were not kept.
func (r *Record) MaskedInput() (paths [][]string) {
	for _, pointer := range r.Masked {
		if path := splitPointer(pointer); path[0] == "input" {
			paths = append(paths, path[1:])
		}
	}
	return paths
}

// HasVerdict reports whether Allowed can be trusted. An agent may have said that it denied, and not why.
func (r *Record) HasVerdict() bool {
	return r.Reason != policies.UnknownReason || bytes.HasPrefix(r.Response, []byte(`{"allowed":false`))
}

// HasMaskedResult reports whether part of the answer was not kept.
func (r *Record) HasMaskedResult() bool {
	return slices.ContainsFunc(r.Masked, func(pointer string) bool { return splitPointer(pointer)[0] == "result" })
}
