package workspace

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/decisionlog"
)

// LoggedDecision is a decision as the log has it.
type LoggedDecision struct {
	view   *View
	record *decisionlog.Record
}

// ID is the id that the decision was given.
func (l *LoggedDecision) ID() string { return l.record.ID }

// SystemID names the system that was asked.
func (l *LoggedDecision) SystemID() string { return l.record.System }

// System is that system as it is now, or nil if it is gone.
func (l *LoggedDecision) System() *System { return l.view.system(l.record.System) }

// Allowed reports whether the request was allowed.
func (l *LoggedDecision) Allowed() bool { return l.record.Allowed() }

// Reason is why.
func (l *LoggedDecision) Reason() policies.Reason { return l.record.Reason }

// DecidedAt is the instant that the rules saw.
func (l *LoggedDecision) DecidedAt() time.Time { return l.record.Time }

// Revision is what it was decided at; nil for an agent's decision on an unknown bundle.
func (l *LoggedDecision) Revision() *int { return optional(l.record.Revision) }

// Subject is the input's subject, if that is a string.
func (l *LoggedDecision) Subject() *string { return optional(l.record.Subject) }

// Agent is the id of the OPA that decided, or nil if the server did.
func (l *LoggedDecision) Agent() *string { return optional(l.record.Agent) }

func optional[T comparable](value T) *T {
	var zero T
	if value == zero {
		return nil
	}
	return &value
}

// Masked are the places in the input and the result whose values were not kept.
func (l *LoggedDecision) Masked() []string { return l.record.Masked }

// Input is the request, masked.
func (l *LoggedDecision) Input() (ast.Value, error) { return policies.ParseJSON(l.record.Input) }

// Response is the answer as DAS clients read it, masked.
func (l *LoggedDecision) Response() (ast.Value, error) { return policies.ParseJSON(l.record.Response) }

// Entz are the entitlements that were given.
func (l *LoggedDecision) Entz() ([]ast.Value, error) {
	response, err := l.Response()
	entz, _ := entzIn(response)
	return entz, err
}

func entzIn(response ast.Value) (entz []ast.Value, found bool) {
	items, found := policies.Items(policies.Field(response, "entz"))
	for _, item := range items {
		entz = append(entz, item.Value)
	}
	return entz, found
}

// Stacks is what each stack that applied said.
func (l *LoggedDecision) Stacks() []decisionlog.StackVerdict { return l.record.Stacks }

// Waivers are the exceptions that waived a rule in it.
func (l *LoggedDecision) Waivers() []string { return l.record.Waivers }

// Replay is a logged request decided again.
type Replay struct {
	// Decision is nil if it cannot be made; Unavailable then says why.
	Decision    *Decision
	Unavailable *string
	// NeedsMaskedInput says that the rules may read a value that the log did not keep.
	NeedsMaskedInput bool
	// Differs says that the verdict or the entitlements are not those that were logged.
	Differs bool
}

// AsItWas decides the request again at its own revision and instant.
func (l *LoggedDecision) AsItWas(ctx context.Context) (*Replay, error) {
	if w := l.view.workspace; l.record.Revision > w.Revision() {
		if err := w.Sync(ctx); err != nil { // another replica may have logged it
			return nil, err
		}
	}
	if l.record.Revision == 0 || l.record.Revision > l.view.workspace.Revision() {
		return &Replay{Unavailable: new("The server does not know the revision that it was decided at.")}, nil
	}
	past, err := l.view.snapshotAt(ctx, l.record.Revision)
	if policies.CodeOf(err) == policies.NotFound {
		return &Replay{Unavailable: new("The revision that it was decided at is no longer kept (--history-max-age).")}, nil
	}
	if err != nil {
		return nil, err
	}
	isLost, err := l.view.workspace.isLost(ctx, l.record.Revision, l.record.RevisionID)
	if isLost || err != nil {
		return &Replay{Unavailable: new("The store has lost the revision that it was decided at, and another has taken its number.")}, err
	}
	then := l.view.backAt(past)
	then.now = l.record.Time
	return l.replay(ctx, then)
}

// AsItWouldBe decides the request again, now.
func (l *LoggedDecision) AsItWouldBe(ctx context.Context) (*Replay, error) {
	return l.replay(ctx, l.view)
}

func (l *LoggedDecision) replay(ctx context.Context, in *View) (*Replay, error) {
	graph := in.snapshot.graph
	if system := graph.Systems.Get(l.record.System); system != nil && graph.Reads(system, l.record.MaskedInput()) {
		return &Replay{NeedsMaskedInput: true, Unavailable: new(
			"The rules may read a value that the log did not keep: " + strings.Join(l.record.Masked, ", ") + ".")}, nil
	}
	if l.record.HasMaskedResult() {
		return &Replay{Unavailable: new("Deciding it again would show a result that the log has masked.")}, nil
	}
	input, err := l.Input()
	if err != nil {
		return nil, err
	}
	response, err := l.Response()
	if err != nil {
		return nil, err
	}
	entz, entzKept := entzIn(response) // an agent may have been asked only whether the request is allowed
	decision, err := in.suppose(ctx, Question{l.record.System, input}, noHint)
	if err != nil {
		return nil, err
	}
	// Sets within entitlements were logged as arrays, so JSON is what they have in common.
	asJSON := func(values []ast.Value) (texts []string) {
		for _, value := range values {
			texts = append(texts, string(policies.AppendJSON(nil, value)))
		}
		return slices.Sorted(slices.Values(texts))
	}
	verdictDiffers := decision.Allowed() != l.Allowed() && l.record.HasVerdict()
	differs := verdictDiffers || (entzKept && !slices.Equal(asJSON(entz), asJSON(decision.Entz())))
	return &Replay{Decision: decision, Differs: differs}, nil
}

// logFilter confines a filter to the systems that the caller reads.
func (v *View) logFilter(filter decisionlog.Filter) (decisionlog.Filter, error) {
	if !v.readsAll() {
		filter.Also = v.readsRecord
	}
	if err := v.mayBrowse(); err != nil || v.workspace.Log != nil {
		return filter, err
	}
	return filter, policies.Errorf(policies.Invalid, "the decision log is off on this server (--decision-log)")
}

// Decisions lists logged decisions, the last logged first. It pages forwards only.
func (v *View) Decisions(ctx context.Context, asked decisionlog.Filter, paging Paging) (*Page[*LoggedDecision], error) {
	filter, err := v.logFilter(asked)
	if err != nil {
		return nil, err
	}
	if paging.First == nil {
		paging.First = v.defaultPageSize()
	}
	if err := v.checkPageSize(paging.First); err != nil {
		return nil, err
	}
	const positionFormat = "%d.%d"
	var after *decisionlog.Position
	if paging.After != nil {
		after = &decisionlog.Position{}
		key, _ := paging.cursorKey(*paging.After)
		if _, err := fmt.Sscanf(key, positionFormat, &after.Block, &after.Index); err != nil || after.Block < 1 {
			return nil, errBadCursor(*paging.After)
		}
	}
	page := &Page[*LoggedDecision]{PageInfo: PageInfo{HasPreviousPage: after != nil}, count: v.counter(ctx, v.countable(asked, filter))}
	for record, err := range v.workspace.Log.Search(ctx, filter, after) {
		if err != nil {
			return nil, err
		}
		page.PageInfo.HasNextPage = len(page.Edges) == *paging.First
		if page.PageInfo.HasNextPage {
			break
		}
		page.add(paging.cursorOf(fmt.Sprintf(positionFormat, record.Position.Block, record.Position.Index)), &LoggedDecision{v, record})
	}
	return page, nil
}

// countable widens what a stack's readers may list to what they may count, or they would take what they
// may not see for none. It is not for a filter that names a system or a subject, which would single those out.
func (v *View) countable(asked, listed decisionlog.Filter) decisionlog.Filter {
	stack := v.stack(asked.Stack)
	if v.readsAll() || stack == nil || !stack.ViewerCanRead() || asked.System != "" || asked.Subject != nil {
		return listed
	}
	asked.Also = func(r *decisionlog.Record) bool { return stack.wasThereFor(r) || v.readsRecord(r) }
	return asked
}

func (v *View) counter(ctx context.Context, filter decisionlog.Filter) func() (int, error) {
	return func() (n int, err error) {
		for _, err := range v.workspace.Log.Search(ctx, filter, nil) {
			if err != nil {
				return 0, err
			}
			n++
		}
		return n, nil
	}
}

// LoggedDecision returns the logged decision with that id, or nil.
func (v *View) LoggedDecision(ctx context.Context, id string) (found *LoggedDecision, err error) {
	filter, err := v.logFilter(decisionlog.Filter{ID: id})
	if err != nil || id == "" {
		return nil, err
	}
	for record, err := range v.workspace.Log.Search(ctx, filter, nil) {
		if err == nil {
			found = &LoggedDecision{v, record}
		}
		return found, err
	}
	return found, nil
}

// WouldDeny lists the allowed requests that the stack's monitored rules would have denied.
func (s *Stack) WouldDeny(ctx context.Context, paging Paging) (*Page[*LoggedDecision], error) {
	return s.view.Decisions(ctx, decisionlog.Filter{Stack: s.ID(), WouldDeny: true}, paging)
}

// LogStatus says how much of what was decided the log holds.
type LogStatus struct {
	Enabled         bool
	Logged, Dropped float64 // by this server since it started; a count can pass 2^31
	OldestAt        *time.Time
}

// LogStatus returns the state of the decision log.
func (v *View) LogStatus(ctx context.Context) (*LogStatus, error) {
	if err := v.mayReadAll("see the state of the decision log"); err != nil {
		return nil, err
	}
	log := v.workspace.Log
	if log == nil {
		return &LogStatus{}, nil
	}
	oldest, err := log.Oldest(ctx)
	return &LogStatus{true, float64(log.Written()), float64(log.Dropped()), oldest}, err
}
