package workspace

import (
	"context"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/review"
)

// Sought is the part of a request that a search leaves open.
type Sought string

// The parts.
const (
	SoughtSubject  Sought = "subject"
	SoughtResource Sought = "resource"
	SoughtAction   Sought = "action"
)

// Search asks which subjects, resources or actions make a request an allowed one.
type Search struct {
	System string
	Sought Sought
	// Request is the other two parts, and Others the rest of the input.
	Request                   review.Request
	Others                    review.Fields
	SubjectType, ResourceType string

	After *string // the last name that an earlier page covered
	Most  int
}

// SearchPage is what a search found, by name.
type SearchPage struct {
	Names   []string
	HasMore bool
	After   *string // for the next page
	// Failed and FirstFailure are as in AccessPage.
	Failed       int
	FirstFailure *string
}

// CheckLister returns why the caller cannot search a system, or nil.
func (v *View) CheckLister(system string) error {
	if err := v.mayList(system); err != nil {
		return err
	}
	return v.CheckDecider(system)
}

// Search finds nothing for a type or an id that the system's object model rules out. Nothing is logged.
func (v *View) Search(ctx context.Context, search Search) (*SearchPage, error) {
	if err := v.CheckLister(search.System); err != nil {
		return nil, err
	}
	if _, err := v.workspace.Limits.CheckInput(search.Request.Input(search.Others)); err != nil {
		return nil, err
	}
	model, err := v.wholeModelOf(ctx, v.snapshot.graph.Systems.Get(search.System), search.Others)
	if err != nil {
		return nil, err
	}
	all := search.rangeIn(model)
	window := review.Window{To: all.Size()}
	if search.After != nil {
		last := search.Request
		*search.Sought.in(&last) = *search.After
		window.From = all.CountUpTo(last)
	}
	ctx, cancel, until := reviewTime(ctx, shareForWhole, 0)
	defer cancel()
	found, err := v.listing(search.System, all, search.Others).Page(ctx, window, search.Most, until)
	if err != nil {
		return nil, err
	}
	page := &SearchPage{HasMore: found.HasMore, After: search.After, Failed: found.Failed, FirstFailure: v.describeFailure(found.FirstFailure)}
	for i := range found.Allowed {
		page.Names = append(page.Names, *search.Sought.in(&found.Allowed[i]))
	}
	if found.Last != nil {
		page.After = search.Sought.in(found.Last)
	}
	return page, nil
}

func (s Sought) in(request *review.Request) *string {
	switch s {
	case SoughtSubject:
		return &request.Subject
	case SoughtResource:
		return &request.Resource
	default:
		return &request.Action
	}
}

func (s Search) rangeIn(model *review.Model) (all review.Range) {
	if s.Sought == SoughtSubject {
		all.Subjects = model.SubjectsOfType(s.SubjectType)
	} else if model.KnowsSubject(s.SubjectType, s.Request.Subject) {
		all.Subjects = []string{s.Request.Subject}
	}
	if s.Sought == SoughtResource {
		all.Resources = model.ResourcesOfType(s.ResourceType)
	} else if model.KnowsResource(s.ResourceType, s.Request.Resource) {
		all.Resources = []string{s.Request.Resource}
	}
	all.Actions = []string{s.Request.Action}
	if s.Sought == SoughtAction {
		all.Actions = model.Actions
	}
	return all
}

// NewSearch takes its parts from the input of an AuthZEN evaluation, which may lack the one that is sought.
func NewSearch(system string, sought Sought, input ast.Object) Search {
	text := func(key string) string {
		value, _ := policies.Field(input, key).(ast.String)
		return string(value)
	}
	search := Search{
		System: system, Sought: sought, SubjectType: text("subject-type"), ResourceType: text("resource-type"),
		Request: review.Request{Subject: text("subject"), Resource: text("resource"), Action: text("action")},
	}
	input.Foreach(func(key, value *ast.Term) {
		if name := Sought(key.Value.(ast.String)); name != SoughtSubject && name != SoughtResource && name != SoughtAction {
			search.Others = append(search.Others, ast.Item(key, value))
		}
	})
	return search
}
