package workspace

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/library"
	"overrule/policies/phrase"
	"overrule/policies/review"
)

// AccessQuestion says which requests to list. What is nil ranges over the object model.
type AccessQuestion struct {
	Subjects         []string
	Resource, Action *string
	Context          ast.Value
	Budget           time.Duration // for one page; 0 leaves it to the request's deadline
}

// Access is one request that a system allows.
type Access struct {
	review.Request
	page *AccessPage
}

// Decision decides it again, to be explained. It is not logged.
func (a *Access) Decision(ctx context.Context) (*Decision, error) {
	listing := a.page.listing
	return a.page.view.suppose(ctx, Question{listing.System, a.Input(listing.Others)}, noHint)
}

// AccessPage is a part of what a system allows. It may be short, or empty, and still have a next.
type AccessPage struct {
	Page[*Access]
	// Failed counts the requests, in the stretch that the page covers, that are refused because deciding them fails.
	Failed       int
	FirstFailure *string
	// Progress is the part of all the requests that lies behind, from 0 to 1.
	Progress float64
	LeftOut  []string

	view    *View
	listing *review.Listing
}

// RangeSize is how many requests there are to decide. It may be more than GraphQL's Int can hold.
func (p *AccessPage) RangeSize() float64 { return float64(p.listing.Range.Size()) }

// Access lists the requests that the system allows, by subject, resource and action. Nothing is logged.
func (s *System) Access(ctx context.Context, question AccessQuestion, paging Paging) (*AccessPage, error) {
	v := s.view
	if err := v.mayRead(s.ID()); err != nil {
		return nil, err
	}
	if err := errors.Join(v.checkAccessQuestion(question), v.checkPageSize(paging.First), v.checkPageSize(paging.Last)); err != nil {
		return nil, err
	}
	others := contextField(question.Context)
	given := review.Given{Context: others != nil, Subject: question.Subjects != nil, Resource: question.Resource != nil, Action: question.Action != nil}
	model := &review.Model{}
	if !given.Subject || !given.Resource || !given.Action {
		var err error
		model, err = v.wholeModelOf(ctx, s.compiled, others)
		if err != nil {
			return nil, err
		}
	}
	page := &AccessPage{LeftOut: model.LeftOut(given), view: v, listing: v.listing(s.ID(), question.narrow(model.Range), others)}
	if err := page.fill(ctx, paging, question.Budget); err != nil {
		return nil, err
	}
	return page, nil
}

func (v *View) checkAccessQuestion(question AccessQuestion) error {
	limits := v.workspace.Limits
	if err := limits.CheckBatch(len(question.Subjects)); err != nil {
		return err
	}
	largest := review.Request{Resource: *cmp.Or(question.Resource, new("")), Action: *cmp.Or(question.Action, new(""))}
	for _, subject := range question.Subjects {
		if len(subject) > len(largest.Subject) {
			largest.Subject = subject
		}
	}
	_, err := limits.CheckInput(largest.Input(contextField(question.Context)))
	return err
}

func (q AccessQuestion) narrow(all review.Range) review.Range {
	if q.Subjects != nil {
		all.Subjects = library.SortedNames(q.Subjects)
	}
	if q.Resource != nil {
		all.Resources = []string{*q.Resource}
	}
	if q.Action != nil {
		all.Actions = []string{*q.Action}
	}
	return all
}

func (p *AccessPage) fill(request context.Context, paging Paging, budget time.Duration) error {
	window, err := windowOf(p.listing.Range, paging)
	if err != nil {
		return err
	}
	ctx, cancel, until := reviewTime(request, shareForPage, budget)
	defer cancel()
	found, err := p.listing.Page(ctx, window, *cmp.Or(paging.First, paging.Last, p.view.defaultPageSize()), until)
	if err != nil {
		return err
	}
	allowed := found.Allowed
	if window.Backward {
		slices.Reverse(allowed)
	} else if paging.Last != nil {
		allowed = allowed[max(0, len(allowed)-*paging.Last):]
	}
	for _, one := range allowed {
		p.add(Paging{}.cursorOf(keyOfRequest(one)), &Access{one, p})
	}
	p.place(window, found)
	p.PageInfo.HasPreviousPage = p.PageInfo.HasPreviousPage || len(allowed) < len(found.Allowed)
	p.Failed = found.Failed
	p.FirstFailure = p.view.describeFailure(found.FirstFailure)

	isWholeList := found.Covered == p.listing.Range.Size()
	var total once[int]
	p.count = func() (int, error) {
		if isWholeList {
			return len(found.Allowed), nil
		}
		return total.get(func() (int, error) {
			ctx, cancel, until := reviewTime(request, shareForWhole, 0)
			defer cancel()
			return p.listing.Count(ctx, until)
		})
	}
	return nil
}

// place says where the page lies. When time ran out, the cursor is that of the last request tried, so that the next page goes on from there.
func (p *AccessPage) place(window review.Window, found *review.Found) {
	size := p.listing.Range.Size()
	info := &p.PageInfo
	info.HasPreviousPage = window.From > 0
	info.HasNextPage = window.To < size
	behind, hasMore, cursor := window.From, &info.HasNextPage, &info.EndCursor
	if window.Backward {
		behind, hasMore, cursor = size-window.To, &info.HasPreviousPage, &info.StartCursor
	}
	*hasMore = found.HasMore
	if found.HasMore && found.Last != nil {
		*cursor = new(Paging{}.cursorOf(keyOfRequest(*found.Last)))
	}
	p.Progress = 1
	if size > 0 {
		p.Progress = float64(behind+found.Covered) / float64(size)
	}
}

func (v *View) describeFailure(failure *review.Failure) *string {
	if failure == nil {
		return nil
	}
	return new(fmt.Sprintf("Subject %s, action %s, resource %s. %s",
		phrase.Text(failure.Subject), phrase.Text(failure.Action), phrase.Text(failure.Resource), failure.Decision.Summary(v.reads)))
}

func windowOf(all review.Range, paging Paging) (review.Window, error) {
	window := review.Window{To: all.Size(), Backward: paging.First == nil && paging.Last != nil}
	if paging.After != nil {
		after, err := requestAt(*paging.After)
		if err != nil {
			return window, err
		}
		window.From = all.CountUpTo(after)
	}
	if paging.Before != nil {
		before, err := requestAt(*paging.Before)
		if err != nil {
			return window, err
		}
		window.To = max(window.From, all.CountBefore(before))
	}
	return window, nil
}

// keyOfRequest spells the names out, so that a cursor keeps its place when the model changes.
// They are taken as bytes, since Rego can make a name that is not UTF-8.
func keyOfRequest(request review.Request) string {
	return string(policies.Encode([][]byte{[]byte(request.Subject), []byte(request.Resource), []byte(request.Action)}))
}

func requestAt(cursor string) (review.Request, error) {
	key, err := Paging{}.cursorKey(cursor)
	var names [][]byte
	if err != nil || json.Unmarshal([]byte(key), &names) != nil || len(names) != 3 {
		return review.Request{}, errBadCursor(cursor)
	}
	return review.Request{Subject: string(names[0]), Resource: string(names[1]), Action: string(names[2])}, nil
}
