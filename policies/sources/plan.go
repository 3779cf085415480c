package sources

import (
	"context"
	"fmt"
	"math"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/sources/git"
	"overrule/policies/workspace"
)

// These turn what was fetched into changes. All that is slow is done here, where no other change waits for it.

func shortID(commit *git.Commit) string { return commit.ID[:12] }

func planCommit(write *workspace.SourceWrite, commit *git.Commit, force bool) error {
	if commit.Err != nil {
		return commit.Err
	}
	write.Message = fmt.Sprintf("%s (commit %s, by %s)", policies.Shorten(commit.Subject), commit.ID, policies.Shorten(commit.Author))
	contents := commit.Contents
	write.Ignored = contents.IgnoredInWorkspace()
	if len(contents.Files)+len(contents.PassedOver) > 0 {
		write.Steps = []workspace.Step{{Folder: &workspace.Folder{Files: contents.Files, PassedOver: contents.PassedOver, Ignored: write.Ignored}}}
	} else if !force {
		return policies.Errorf(policies.SourceHeld, "the folder holds no system, stack or library")
	}
	return nil
}

// target is one place in the owner's data, as it is and as it is to be. nil is nothing.
type target struct {
	path         []string
	stored, next *policies.Document
}

func (s *source) planData(ctx context.Context, write *workspace.SourceWrite, got *fetched, force bool) error {
	write.Message = fmt.Sprintf("Sync with %s", s.endpoint.URL.Hostname())
	owner := s.set.workspace.Graph().Owner(s.Owner)
	if owner == nil {
		return fmt.Errorf("%q has just been deleted", s.Owner)
	}
	// A transform may well wrap nothing in something.
	if got.listing != nil && got.listing.HasNoRecords() && !force && got.version != s.standing.Load().Version {
		return policies.Errorf(policies.SourceHeld, "the directory gives no records")
	}
	targets, err := s.targets(ctx, owner.Data, got)
	if err != nil {
		return err
	}
	for i, t := range targets {
		differences := policies.Diff(t.stored, t.next)
		// What was forced once is not held again for as long as it stays so.
		isAccepted := force || (len(differences) == 0 && s.standing.Load().LastSuccessAt != nil)
		if doubt := s.whyHeld(t, i == 0); doubt != "" && !isAccepted {
			return policies.Errorf(policies.SourceHeld, "%s", doubt)
		}
		write.Steps = append(write.Steps, t.steps(s.Owner, differences)...)
	}
	return nil
}

// steps change only what differs, so that all else goes on being shared with the snapshot before.
func (t target) steps(owner string, differences [][]string) (steps []workspace.Step) {
	const worthTellingApart = 2000
	if len(differences) > worthTellingApart {
		differences = [][]string{nil}
	}
	for _, below := range differences {
		edit := &policies.DataEdit{Path: append(t.path[:len(t.path):len(t.path)], below...), Value: t.next.At(below...).Value()}
		steps = append(steps, workspace.Step{Change: policies.Change{ID: owner, Data: edit}})
	}
	return steps
}

func (s *source) targets(ctx context.Context, data *policies.Document, got *fetched) (targets []target, err error) {
	for i, path := range s.DataPaths() {
		t := target{path: path, stored: data.At(path...)}
		if s.givesModel() {
			t.next, err = withEntries(t.stored, s.entriesOf(t.stored, i), partsOf(got.listing)[i])
		} else {
			t.next, err = s.valueOf(ctx, got)
		}
		if err != nil {
			return nil, err
		}
		targets = append(targets, t)
	}
	return targets, nil
}

// valueOf returns what was fetched, through the transform if there is one. That is nil if it is undefined.
func (s *source) valueOf(ctx context.Context, got *fetched) (_ *policies.Document, err error) {
	var value ast.Value
	if got.document != nil {
		value, err = got.document.Value(s.set.workspace.Limits.Nesting)
	} else {
		value, err = policies.ParseJSON(got.listing.Records)
	}
	if err == nil && value != nil && s.Transform != nil {
		value, err = s.transform(ctx, value)
	}
	return policies.NewDocument(value), err
}

func (s *source) transform(ctx context.Context, input ast.Value) (ast.Value, error) {
	limits := *s.set.workspace.Limits
	limits.InputBytes = math.MaxInt // maxBytes has seen to that
	if _, err := limits.CheckInput(input); err != nil {
		return nil, err
	}
	reshaper, refusal := s.set.workspace.Graph().Reshaper(ctx, s.Owner, s.Transform)
	if refusal != nil {
		return nil, refusal
	}
	value, problem := reshaper.Apply(ctx, input, s.endpoint.Timeout)
	switch {
	case problem != nil && problem.Code == eval.TimeoutCode:
		problem.Message = strings.ReplaceAll(problem.Message, "--eval-timeout", "timeout")
		fallthrough
	case problem != nil:
		return nil, policies.Errorf(policies.InvalidRego, "the transform fails: %s", problem).At(problem.Location)
	case value == nil:
		return nil, nil //nolint:nilnil // undefined is nil
	case policies.SizeUpTo(value, s.endpoint.MaxBytes) > s.endpoint.MaxBytes:
		return nil, fmt.Errorf("the transform's value is larger than the limit of %s (maxBytes)", policies.Bytes(s.endpoint.MaxBytes))
	}
	// Stored data is JSON, with no sets and no keys but strings.
	return policies.ParseJSON(policies.AppendJSON(nil, value))
}
