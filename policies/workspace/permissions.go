package workspace

import (
	"cmp"
	"slices"

	"overrule/policies"
	"overrule/policies/access"
	"overrule/policies/decisionlog"
	"overrule/policies/engine"
	"overrule/policies/engine/eval"
)

// Every rule of who may do what is in the permissions files, and docs/security.md says the same in prose.
// This one is about reading.

func forbidden(format string, args ...any) *policies.Error {
	return policies.Errorf(policies.Forbidden, "your roles do not let you "+format, args...)
}

// reads reports whether the caller may see all of an owner: source, data, history and decisions.
func (v *View) reads(id string) bool {
	if v.present != nil {
		return v.at(v.present).readsAt(id, v.snapshot.revision)
	}
	return v.caller.Can(access.Read, id)
}

func (v *View) isAdministrator() bool { return v.caller.Can(access.Administer, access.Workspace) }

func (v *View) readsAll() bool { return v.caller.Can(access.Read, access.Workspace) }

// readsAt keeps a role over an owner from reaching back to an earlier one of the same id.
func (v *View) readsAt(id string, revision int) bool {
	if v.readsAll() {
		return true
	}
	owner := v.snapshot.graph.Owner(id)
	return v.reads(id) && owner != nil && owner.Created <= revision
}

func (v *View) readsRecord(r *decisionlog.Record) bool {
	return v.readsAt(r.System, cmp.Or(r.Revision, v.snapshot.revision))
}

// sees reports whether the caller may know that an owner exists, and its name.
// Who reads a system sees the stacks forced on it; who reads a stack sees the
// systems that it is forced on; and who reads anything sees the libraries.
func (v *View) sees(id string) bool {
	graph := v.snapshot.graph
	switch {
	case v.reads(id):
		return true
	case v.snapshot.visibilityFrom != nil:
		return !graph.Systems.Has(id) && v.at(v.snapshot.visibilityFrom).sees(id)
	case graph.Systems.Has(id):
		return slices.ContainsFunc(graph.StacksOf(id), v.reads)
	case graph.Stacks.Has(id):
		return slices.ContainsFunc(v.caller.Scopes(access.Read), graph.SystemsOf(id).Has)
	}
	return graph.Libraries.Has(id) && v.caller.CanAnywhere(access.Read)
}

// seesException extends a system's exceptions to the readers of the stacks that name them.
func (v *View) seesException(system, name string) bool {
	return v.reads(system) || slices.ContainsFunc(v.snapshot.graph.StacksOf(system), func(id string) bool {
		return v.reads(id) && slices.Contains(v.snapshot.graph.Stacks.Get(id).ExceptionNames(), name)
	})
}

func (v *View) seesRevision(r *policies.Revision) bool {
	return v.readsAll() || slices.ContainsFunc(r.Owners, func(id string) bool { return v.readsAt(id, r.Number) })
}

// notice ends a refusal with why the caller may hold fewer roles than they expect.
func (v *View) notice() string {
	if v.caller.Notice == "" {
		return ""
	}
	return "; " + v.caller.Notice
}

// mayBrowse keeps those who only decide, or only run agents, off the graph.
func (v *View) mayBrowse() error {
	if !v.caller.CanAnywhere(access.Read) {
		return forbidden("read the workspace%s", v.notice())
	}
	return nil
}

func (v *View) mayRead(id string) error {
	if !v.reads(id) {
		return forbidden("read %s", policies.Quote(id))
	}
	return nil
}

func (v *View) mayReadAt(id string, revision int) error {
	if !v.readsAt(id, revision) {
		return forbidden("read %s as of revision %d", policies.Quote(id), revision)
	}
	return nil
}

func (v *View) mayReadAll(what string) error {
	if !v.readsAll() {
		return forbidden("%s: that takes a role over the whole workspace", what)
	}
	return nil
}

func (v *View) mayDecide(system string) error {
	if !v.caller.Can(access.Decide, system) {
		return forbidden("get decisions for %s%s", policies.Quote(system), v.notice())
	}
	return nil
}

func (v *View) mayList(system string) error {
	if !v.caller.Can(access.List, system) {
		return forbidden("search %s: that takes the lister role, or the right to read it%s", policies.Quote(system), v.notice())
	}
	return nil
}

func (v *View) mayRunAgent(system string) error {
	if !v.caller.Can(access.RunAgent, system) {
		return forbidden("run an agent for %s: that takes the agent role", policies.Quote(system))
	}
	return nil
}

func (v *View) mayAdminister(what string) *policies.Error {
	if !v.isAdministrator() {
		return forbidden("%s: that takes an administrator of the workspace", what)
	}
	return nil
}

// notFound is the same for an owner that does not exist and one that the caller may not see.
func (v *View) notFound(kind policies.Kind, id string) *policies.Error {
	what := cmp.Or(string(kind), "system, stack or library")
	return policies.Errorf(policies.NotFound, "there is no %s %s%s", what, policies.Quote(id), v.didYouMean(kind, id))
}

func (v *View) didYouMean(kind policies.Kind, id string) string {
	return policies.DidYouMean(id, func(yield func(string) bool) {
		for _, candidate := range v.snapshot.graph.IDs() {
			isOfKind := kind == "" || v.snapshot.graph.Owner(candidate).Kind == kind
			// The id itself is there if the same request has deleted it.
			if isOfKind && candidate != id && v.sees(candidate) && !yield(candidate) {
				return
			}
		}
	})
}

// redact keeps an error from quoting Rego that the caller may not read.
func (v *View) redact(err *policies.Error) *policies.Error {
	if err.Location == nil || v.reads(err.Location.Owner()) {
		return err
	}
	return &policies.Error{Code: err.Code, Field: err.Field, Message: "this does not compile together with Rego that your roles do not let you read"}
}

// redactQuote keeps an error from quoting the values or the types of some owners, unless the caller reads them all.
func (v *View) redactQuote(err *policies.Error, quoted ...string) *policies.Error {
	if engine.Reader(v.reads).ReadsAll(quoted) {
		return err
	}
	return &policies.Error{Code: err.Code, Field: err.Field, Location: err.Location, Message: "this does not work together with Rego that your roles do not let you read"}
}

// inUse names the user that a change would break, as far as the caller may know it.
func (v *View) inUse(user *policies.Owner, cause *policies.Error) *policies.Error {
	switch {
	case v.reads(user.ID):
		cause = v.redact(cause)
		return policies.Errorf(policies.InUse, "this would break %s: %s", user, cause.Message).At(cause.Location)
	case v.sees(user.ID):
		return policies.Errorf(policies.InUse, "this would break %s", user)
	}
	return policies.Errorf(policies.InUse, "this would break a %s that your roles do not let you see", user.Kind)
}

// warnings leaves out of an owner's warnings what they would tell of other owners.
func (v *View) warnings(id string, earlier *engine.Graph) []*policies.Problem {
	graph := v.snapshot.graph
	// Even the lack of a warning would tell of the systems that a draft selects, or of the stacks that it comes under.
	if v.snapshot.visibilityFrom != nil && (!graph.Systems.Has(id) || !v.seesStacksOf(id)) {
		return graph.WarningsOfRegoAlone(id)
	}
	warnings := slices.DeleteFunc(graph.Warnings(id, earlier), func(warning *policies.Problem) bool {
		return (warning.Names != "" && !v.sees(warning.Names)) || (warning.Quotes != "" && !v.reads(warning.Quotes))
	})
	for _, warning := range warnings {
		isInHiddenFile := warning.Location != nil && !v.reads(warning.Location.Owner())
		switch {
		case warning.Code == eval.BrokenPolicyCode && (isInHiddenFile || !engine.Reader(v.reads).ReadsAll(warning.CompiledWith)):
			warning.Message = "it does not compile together with Rego that your roles do not let you read"
		case isInHiddenFile && warning.Location.IsInStack():
			warning.Message = "a rule that it reads fails, in a stack that your roles do not let you read"
		default:
			continue
		}
		if isInHiddenFile {
			warning.Location = nil
		}
	}
	return warnings
}
