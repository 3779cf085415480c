package sources

import (
	"context"
	"fmt"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/access"
	"overrule/policies/engine/paths"
	"overrule/policies/workspace"
)

// Trial is what one source did to a scratch workspace.
type Trial struct {
	*workspace.SourceState
	Revision int // 0 if it changed nothing
	// Data is what its owner now has at each of its paths.
	Data map[string]ast.Value
	// Notes say what had to be assumed.
	Notes []string
}

// Try has each source make its attempt, in place of Run. It is for a workspace that is then thrown
// away, and that may lack owners which the real one has. The trials are in the order of the names.
func (set *Set) Try(ctx context.Context) ([]*Trial, error) {
	trials := map[*source]*Trial{}
	// Repositories come first, since they may make the owners that the others write to.
	isGit := func(s *source) bool { return s.Kind == workspace.GitSource }
	left := slices.Concat(
		slices.DeleteFunc(slices.Clone(set.sources), func(s *source) bool { return !isGit(s) }),
		slices.DeleteFunc(slices.Clone(set.sources), isGit))
	for _, mayAssume := range []bool{false, true} {
		// One source may need what a later one writes.
		for tried := -1; tried != set.workspace.Revision(); {
			tried = set.workspace.Revision()
			for _, s := range left {
				trial, err := s.try(ctx, mayAssume, trials[s])
				if err != nil {
					return nil, err
				}
				trials[s] = trial
			}
			left = slices.DeleteFunc(left, func(s *source) bool {
				return trials[s].Status != workspace.Failing || trials[s].Failure.Code == policies.SourceFailing
			})
		}
	}
	ordered := make([]*Trial, len(set.sources))
	for i, s := range set.sources {
		ordered[i] = trials[s]
	}
	return ordered, nil
}

func (s *source) try(ctx context.Context, mayAssume bool, earlier *Trial) (*Trial, error) {
	w := s.set.workspace
	trial := &Trial{Data: map[string]ast.Value{}}
	if earlier != nil {
		trial.Notes = earlier.Notes
	}
	if mayAssume && trial.Notes == nil {
		if err := s.assumeOwners(ctx, trial); err != nil {
			return nil, err
		}
	}
	before := w.Revision()
	if _, err := s.takeTurn(ctx, []*request{{ctx: ctx}}); err != nil {
		return nil, err
	}
	trial.SourceState = s.state()
	if w.Revision() > before {
		trial.Revision = w.Revision()
	}
	s.checkReach(trial)
	for _, path := range s.DataPaths() {
		if trial.Status == workspace.Current {
			trial.Data[policies.FormatDataPath(path)] = w.Graph().Owner(s.Owner).Data.At(path...).Value()
		}
	}
	return trial, nil
}

// assumeOwners makes up for an owner that only the real workspace has.
func (s *source) assumeOwners(ctx context.Context, trial *Trial) error {
	w := s.set.workspace
	missing := slices.DeleteFunc(s.Scopes(), func(id string) bool { return id == access.Workspace || w.Graph().Owner(id) != nil })
	switch {
	case len(missing) == 0:
		return nil
	case s.Kind == workspace.GitSource && s.caller.Can(access.Administer, access.Workspace):
		return nil
	case s.Kind == workspace.GitSource:
		// Roles are judged by what changes, and here everything does.
		s.caller = access.Unrestricted(s.caller.Name)
		trial.Notes = []string{fmt.Sprintf("%q is not here, so of its roles only the owners that they reach are checked", missing[0])}
		return nil
	}
	kind := policies.Library
	if paths.Path(s.Path).Within(paths.Model...) {
		kind = policies.System
	}
	trial.Notes = []string{fmt.Sprintf("%q is not here, so an empty %s stands in for it; the server must have it", s.Owner, kind)}
	create := workspace.Step{Change: policies.Change{Op: policies.Create, Kind: kind, ID: s.Owner}}
	_, err := w.ViewAs(access.Unrestricted("check")).Apply(ctx, workspace.Request{Steps: []workspace.Step{create}})
	return err
}

// checkReach fails a trial that wrote to an owner over which the source has no role.
func (s *source) checkReach(trial *Trial) {
	caller := access.NewPrincipal("", nil, s.Grants...)
	for id := range trial.Claims {
		if trial.Status == workspace.Current && !caller.Can(access.Edit, id) {
			trial.Status = workspace.Failing
			trial.Failure = &workspace.SourceFailure{Code: policies.Forbidden, Message: fmt.Sprintf("its roles do not let it change %q", id)}
		}
	}
}
