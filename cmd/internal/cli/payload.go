package cli

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"overrule/cmd/internal/client"
	"overrule/policies"
)

const (
	locationFields = `location { file line column }`
	problemFields  = `userErrors { code message field ` + locationFields + ` } warnings { code message owner ` + locationFields + ` }`
	payloadFields  = `revision ` + problemFields
	changeFields   = `changes { id kind action edits { part path action } diff @include(if: $diff) }`
	pageFields     = `pageInfo { hasNextPage endCursor }`
)

type location struct {
	File         string
	Line, Column int
}

func (l location) String() string { return fmt.Sprintf("%s:%d", l.File, l.Line) }

// problem is a UserError or a Problem.
type problem struct {
	Code, Message, Owner string
	Field                []string
	Location             *location
}

// in describes the problem with its place, as editors read it, in some folders if those are not nil.
func (p problem) in(folders *folders) string {
	if p.Location == nil && p.Owner != "" && !strings.Contains(p.Message, `"`+p.Owner+`"`) {
		return p.Owner + ": " + p.Message
	}
	if p.Location == nil {
		return p.Message
	}
	return fmt.Sprintf("%s:%d:%d: %s", folders.pathOf(p.Location.File), p.Location.Line, p.Location.Column, p.Message)
}

// payload is what the answers of all mutations have in common.
type payload struct {
	Revision             *int
	UserErrors, Warnings []problem
	Changes              []ownerChange
	Secret               string
	System               owner
	Token                named
	Proposal             *proposed
}

type ownerChange struct {
	ID, Kind, Action, Diff string
	Edits                  []struct{ Part, Path, Action string }
}

// sift takes some warnings out of a payload, and out of the JSON that it was read from.
func (p *payload) sift(whole json.RawMessage, ignores func(problem) bool) json.RawMessage {
	if !slices.ContainsFunc(p.Warnings, ignores) {
		return whole
	}
	p.Warnings = slices.DeleteFunc(p.Warnings, ignores)
	// Both have been read once already.
	fields, _ := policies.Decode[map[string]json.RawMessage](whole)
	warnings, _ := policies.Decode[[]client.Answer[problem]](fields["warnings"])
	fields["warnings"] = policies.Encode(slices.DeleteFunc(warnings, func(warning client.Answer[problem]) bool { return ignores(warning.Value) }))
	return policies.Encode(fields)
}

func (a *app) warn(warning problem, in *folders) {
	a.err.line("%s %s %s", yellow("warning:"), warning.in(in), dim("["+warning.Code+"]"))
}

// report prints a payload's warnings, and returns its refusals as an error.
func (a *app) report(p payload, in *folders) error {
	for _, warning := range p.Warnings {
		a.warn(warning, in)
	}
	if len(p.UserErrors) == 0 {
		return nil
	}
	last := len(p.UserErrors) - 1
	for _, refusal := range p.UserErrors[:last] {
		a.err.line("%s %s", red("error:"), refusal.in(in))
	}
	return policies.Errorf(policies.Code(p.UserErrors[last].Code), "%s", harmless(p.UserErrors[last].in(in), ""))
}

// mutate runs a mutation, and has describe tell a person what it did.
func (a *app) mutate(ctx context.Context, c *client.Client, mutation string, variables client.Variables, describe func(payload)) error {
	return a.mutateFrom(ctx, c, nil, func(*client.Answer[payload]) {}, mutation, variables, describe)
}

// mutateFrom is mutate for changes that come from some folders, whose answer is amended before it is shown.
func (a *app) mutateFrom(ctx context.Context, c *client.Client, in *folders, amend func(*client.Answer[payload]), mutation string, variables client.Variables, describe func(payload)) error {
	done := a.err.progress("Saving")
	answer, err := client.Field[payload](ctx, c, mutation, variables)
	done()
	if err != nil {
		return err
	}
	amend(&answer)
	if a.asJSON {
		if err := printJSON(a.out, answer); err != nil {
			return err
		}
	}
	if err := a.report(answer.Value, in); err != nil || a.asJSON {
		return err
	}
	describe(answer.Value)
	return nil
}

var actionMarks = map[string]painted{"CREATED": green("+"), "UPDATED": yellow("~"), "DELETED": red("-")}

func (p *printer) changes(changes []ownerChange, indent string) {
	const mostEdits = 20
	for _, change := range changes {
		p.line("%s%s %s %s %s", indent, actionMarks[change.Action], words(change.Kind), bold(change.ID), words(change.Action))
		if change.Diff != "" {
			p.diff(change.Diff)
			continue
		}
		if change.Action != "UPDATED" {
			continue
		}
		for i, edit := range change.Edits {
			if i == mostEdits {
				p.line("%s    and %d more", indent, len(change.Edits)-i)
				break
			}
			p.line("%s    %s %s %s", indent, actionMarks[edit.Action], words(edit.Part), edit.Path)
		}
	}
}

// describeChanges prints what a list of changes did, or in a dry run would do.
func (a *app) describeChanges(p payload) {
	a.out.changes(p.Changes, "")
	switch {
	case len(p.Changes) == 0:
		a.out.line("No changes.")
	case p.Revision == nil:
		a.out.line("Dry run: %s would change.", count(len(p.Changes), "object"))
	default:
		a.out.line("Committed revision %d: %s changed.", *p.Revision, count(len(p.Changes), "object"))
	}
}

// list prints a connection's nodes as a table, or as JSON.
func list[T any](a *app, nodes []client.Answer[T], heading []string, row func(T) []string) error {
	if a.asJSON {
		return printJSON(a.out, nodes)
	}
	rows := make([][]string, len(nodes))
	for i, node := range nodes {
		rows[i] = row(node.Value)
	}
	a.out.table(heading, rows)
	return nil
}
