package workspace

import (
	"cmp"
	"fmt"
	"slices"

	"overrule/policies"
	"overrule/policies/access"
	"overrule/policies/decisionlog"
	"overrule/policies/engine"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/link"
)

// Every rule of who may do what is in this file. docs/security.md says the same in prose.

func forbidden(format string, args ...any) *policies.Error {
	return policies.Errorf(policies.Forbidden, "your roles do not let you "+format, args...)
}

// Reading

// reads reports whether the caller may see all of an owner: source, data, history and decisions.
func (v *View) reads(id string) bool { return v.caller.Can(access.Read, id) }

func (v *View) readsAll() bool { return v.reads(access.Workspace) }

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

func (v *View) mayRunAgent(system string) error {
	if !v.caller.Can(access.RunAgent, system) {
		return forbidden("run an agent for %s: that takes the agent role", policies.Quote(system))
	}
	return nil
}

func (v *View) mayAdminister(what string) *policies.Error {
	if !v.caller.Can(access.Administer, access.Workspace) {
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
	warnings := slices.DeleteFunc(v.snapshot.graph.Warnings(id, earlier), func(warning *policies.Problem) bool {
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

// Writing

// mayAttempt is checked before a change is looked at, so that a refusal tells nothing of what exists.
func (v *View) mayAttempt(change *policies.Change, creates bool) *policies.Error {
	id := change.ID
	switch {
	case creates && (change.Op == policies.Create || v.caller.Can(access.Edit, id)):
		return v.mayAdminister(fmt.Sprintf("create %s %s", change.Kind, policies.Quote(id)))
	case change.Op == policies.Delete && !v.caller.Can(access.Administer, id):
		return forbidden("delete %s: that takes an administrator", policies.Quote(id))
	case v.caller.Can(access.Edit, id):
		return nil
	case change.Op == policies.Update && change.Grants != nil && v.sees(id):
		for _, name := range change.Grants.Remove {
			if err := v.mayGrant(id, name); err != nil {
				return err
			}
		}
		for _, grant := range change.Grants.Put {
			if err := v.mayGrant(id, grant.Name); err != nil {
				return err
			}
		}
		return nil
	}
	return forbidden("change %s", policies.Quote(id))
}

// mayRollBack admits a rollback, whose edits are then judged like any others.
func (v *View) mayRollBack(scope string, revision int) *policies.Error {
	if !v.caller.Can(access.Edit, scope) || !v.readsAt(scope, revision) {
		return forbidden("roll this back to revision %d", revision)
	}
	return nil
}

// mayGrant lets a stack's owner grant, on the stack's systems, the exceptions
// that no one else's stack could be looking for.
func (v *View) mayGrant(system, name string) *policies.Error {
	if v.caller.Can(access.EditMetadata, system) {
		return nil
	}
	graph := v.snapshot.graph
	named := false
	contested := graph.Systems.Has(system) && graph.Systems.Get(system).PassesOn(name)
	for id, stack := range graph.Stacks.All() {
		names := slices.Contains(stack.ExceptionNames(), name)
		applies := graph.SystemsOf(id).Has(system)
		if v.caller.Can(access.EditPolicy, id) {
			named = named || (names && applies)
		} else {
			contested = contested || names || (applies && stack.MayLookFor(name))
		}
	}
	if !named || contested {
		return forbidden("grant or revoke the exception %s on %s: that takes a metadata manager, or the owner of every stack that looks for it",
			policies.Quote(name), policies.Quote(system))
	}
	return nil
}

// authorizeEdits judges a change by what differs, so that a mutation, a folder
// and a rollback are all held to the same rules. Modules and data wait until
// they are compiled, since it matters what they define.
func (d *draft) authorizeEdits(before, after *policies.Owner, edits []policies.Edit) {
	v := d.view
	switch {
	case after != nil && (before == nil || before.Kind != after.Kind):
		d.deny(after, v.mayAdminister("create "+after.String()))
		return
	case after == nil:
		d.require(before, access.Administer, "delete %s: that takes an administrator")
		return
	}
	for _, edit := range edits {
		_, part, path := edit.Key.Split()
		switch part {
		case policies.ExceptionPart:
			d.deny(after, v.mayGrant(after.ID, path[0]))
		case policies.LabelsPart, policies.MetadataPart:
			d.require(after, access.EditMetadata, "change the labels or features of %s: that takes a metadata manager")
		default:
			d.require(after, access.Edit, "change %s")
		}
	}
}

func (d *draft) require(owner *policies.Owner, ability access.Ability, refusal string) {
	if !d.view.caller.Can(ability, owner.ID) {
		d.deny(owner, forbidden(refusal, owner))
	}
}

func (d *draft) deny(owner *policies.Owner, err *policies.Error) {
	if err != nil && !slices.ContainsFunc(d.errs, func(e *policies.Error) bool { return e.Message == err.Message }) {
		d.refuse(err.In(d.origins[owner.ID]...))
	}
}

// authorizeEffects judges what only the compiled draft shows.
func (d *draft) authorizeEffects(next *engine.Graph) {
	if d.view.mayAdminister("") == nil {
		return
	}
	for _, id := range d.ownerIDs() {
		for _, edit := range d.differences[id] {
			_, part, path := edit.Key.Split()
			if (part == policies.ModulePart || part == policies.DataPart) && d.owners[id] != nil {
				d.authorizeContent(next, d.owners[id], part, path)
			}
		}
	}
	for id, stack := range next.Stacks.All() {
		switch before := d.base.graph.Stacks.Get(id); {
		case before == stack:
			d.authorizeMoves(next, stack)
		case before == nil || !d.widens(before, stack, next):
		case !d.view.sees(id):
			d.refuse(forbidden("change which systems a stack applies to"))
		default:
			d.require(stack.Owner, access.EditMetadata, "widen what %s applies to: that takes an administrator or a metadata manager, since a stack can allow")
		}
	}
}

// authorizeMoves is for a stack that has not changed. A system may still enter or
// leave it by way of a library that its features read.
func (d *draft) authorizeMoves(next *engine.Graph, stack *engine.Stack) {
	before, after := d.base.graph.SystemsOf(stack.ID), next.SystemsOf(stack.ID)
	if before == after || !stack.IsCustom() {
		return
	}
	for _, id := range slices.AppendSeq(slices.Collect(before.Keys()), after.Keys()) {
		hasMoved := before.Has(id) != after.Has(id) && !d.base.graph.IsUnsure(id)
		if hasMoved && !d.view.caller.Can(access.EditMetadata, id) {
			d.deny(stack.Owner, forbidden("change which stacks apply to a system whose features read what you edit: that takes a metadata manager of the system"))
		}
	}
}

// authorizeContent gives the metadata manager, and not the owner, the modules
// and data that decide which stacks apply and what they see.
func (d *draft) authorizeContent(next *engine.Graph, owner *policies.Owner, part policies.Part, path []string) {
	graph := d.base.graph
	documents := [][]string{path}
	if part == policies.ModulePart {
		documents = slices.Concat(graph.Policy(owner.ID).Defines(path[0]), next.Policy(owner.ID).Defines(path[0]))
	}
	system := graph.Systems.Get(owner.ID)
	stack := graph.Stacks.Get(owner.ID)
	switch {
	case system != nil && slices.ContainsFunc(documents, system.Guards):
		d.require(owner, access.EditMetadata, "change the input transform of %s, or what it or the features read: that takes a metadata manager")
		// Nor can a metadata manager make the policy their own by having a feature read it.
		if slices.ContainsFunc(documents, func(document []string) bool { return len(document) > 0 && document[0] == "policy" }) {
			d.require(owner, access.EditPolicy, "change the policy of %s: that takes its owner")
		}
	case stack != nil && next.Stacks.Has(owner.ID):
		d.authorizeStackContent(stack, next.Stacks.Get(owner.ID), part, path, documents)
	default:
		d.require(owner, access.EditPolicy, "change the modules or data of %s: that takes its owner")
	}
}

// authorizeStackContent asks for both roles where one edit reaches both the selector and something else.
func (d *draft) authorizeStackContent(before, after *engine.Stack, part policies.Part, path []string, documents [][]string) {
	isModule := part == policies.ModulePart
	isUnder := func(key string, document []string) bool { return len(document) > 0 && document[0] == key }
	isOutsideSelectors := func(document []string) bool { return !isUnder("selectors", document) }
	isSelector := isModule && slices.Contains(slices.Concat(before.SelectorPaths(), after.SelectorPaths()), path[0])
	if isSelector && !slices.ContainsFunc(documents, isOutsideSelectors) {
		return // The selector is judged by whether it widens.
	}
	// A new function can hide a built-in, and only the selector after the change reads that.
	steers := func(document []string) bool {
		return before.SelectorReads(document) || after.SelectorReads(document) || (isModule && !isSelector && isUnder("selectors", document))
	}
	isOwners := func(document []string) bool {
		if len(document) == 0 || !isOutsideSelectors(document) {
			return false
		}
		// A metadata manager cannot make these their own by having the selector read them.
		isUsed := slices.Contains([]string{"policy", "system", "notifications"}, document[0]) || before.RulesRead(document) || after.RulesRead(document)
		return isUsed || !steers(document)
	}
	doesSteer := slices.ContainsFunc(documents, steers)
	if doesSteer {
		d.require(after.Owner, access.EditMetadata, "change what the selector of %s reads: that takes an administrator or a metadata manager")
	}
	if !doesSteer || slices.ContainsFunc(documents, isOwners) {
		d.require(after.Owner, access.EditPolicy, "change the modules or data of %s: that takes its owner")
	}
}

// authorizeUses keeps Rego from being a way to read a stack. What someone who could
// read it has let the Rego see, the Rego's other editors may go on seeing, and no more.
func (d *draft) authorizeUses(next *engine.Graph) {
	if d.view.readsAll() {
		return
	}
	for _, id := range d.ownerIDs() {
		before, after := d.base.graph.Policy(id), next.Policy(id)
		if after == nil {
			continue
		}
		for _, stack := range after.NewlyExposed(before) {
			if stack == link.AnyOwner {
				d.deny(after.Owner, forbidden("refer to stacks or libraries that only evaluation names"))
			} else if !d.view.reads(stack) {
				d.deny(after.Owner, d.view.unreadableStack(stack))
			}
		}
	}
}

// unreadableStack names only a stack that the caller sees, since Rego can reach one without spelling its id.
func (v *View) unreadableStack(id string) *policies.Error {
	if v.sees(id) {
		return forbidden("refer to the stack %s, which you may not read", policies.Quote(id))
	}
	return forbidden("refer to what is under data.stacks, except for the stacks that you may read")
}

// widens reports whether a stack may now apply, today or later, where it did not.
func (d *draft) widens(before, after *engine.Stack, next *engine.Graph) bool {
	switch {
	case after.Enforcement == policies.Disabled:
		return false
	case before.Enforcement == policies.Disabled:
		return true
	case !after.IsCustom():
		return slices.ContainsFunc(after.Effective(), func(s policies.Selector) bool { return !slices.ContainsFunc(before.Effective(), s.Within) })
	case !after.HasSelectorOf(before):
		return true
	}
	// The same Rego can come to select others, or fewer, through a library.
	return !slices.Equal(slices.Collect(d.base.graph.SystemsOf(after.ID).Keys()), slices.Collect(next.SystemsOf(after.ID).Keys()))
}
