package cli

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"overrule/cmd/internal/client"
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
	Location             *location
}

// in describes the problem with its place, as editors read it, in a folder if dir is not "".
func (p problem) in(dir string) string {
	if p.Location == nil && p.Owner != "" && !strings.Contains(p.Message, `"`+p.Owner+`"`) {
		return p.Owner + ": " + p.Message
	}
	if p.Location == nil {
		return p.Message
	}
	file := filepath.Join(dir, p.Location.File)
	// The server knows a library by its newer folder.
	if rest, isLibrary := strings.CutPrefix(p.Location.File, "libraries/"); isLibrary && dir != "" {
		if _, err := os.Stat(filepath.Join(dir, "global", rest)); err == nil {
			file = filepath.Join(dir, "global", rest)
		}
	}
	return fmt.Sprintf("%s:%d:%d: %s", file, p.Location.Line, p.Location.Column, p.Message)
}

// payload is what the answers of all mutations have in common.
type payload struct {
	Revision             *int
	UserErrors, Warnings []problem
	Changes              []ownerChange
	Secret               string
	System               owner
	Token                named
}

type ownerChange struct {
	ID, Kind, Action, Diff string
	Edits                  []struct{ Part, Path, Action string }
}

// report prints a payload's warnings, and returns its refusals as an error.
func (a *app) report(p payload, dir string) error {
	for _, warning := range p.Warnings {
		a.err.line("%s %s", yellow("warning:"), warning.in(dir))
	}
	if len(p.UserErrors) == 0 {
		return nil
	}
	last := len(p.UserErrors) - 1
	for _, refusal := range p.UserErrors[:last] {
		a.err.line("%s %s", red("error:"), refusal.in(dir))
	}
	return fmt.Errorf("%s", harmless(p.UserErrors[last].in(dir), ""))
}

// mutate runs a mutation, and has describe tell a person what it did.
func (a *app) mutate(ctx context.Context, c *client.Client, dir, mutation string, variables client.Variables, describe func(payload)) error {
	done := a.err.progress("Saving")
	answer, err := client.Field[payload](ctx, c, mutation, variables)
	done()
	if err != nil {
		return err
	}
	if a.asJSON {
		if err := printJSON(a.out, answer); err != nil {
			return err
		}
	}
	if err := a.report(answer.Value, dir); err != nil || a.asJSON {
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
