package server

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/workspace"
)

// AuthZEN's searches for subjects, resources and actions.

// mostResults is the largest page, and the size of one where the caller sets no limit.
const mostResults = 10_000

func (s *Server) serveSearch(sought workspace.Sought) handler {
	return func(ctx context.Context, w http.ResponseWriter, r *http.Request, view *workspace.View) error {
		system := r.PathValue("id")
		if err := view.CheckLister(system); err != nil {
			return err
		}
		return s.serveAuthZEN(w, r, view, s.inputLimits(), func(request ast.Value) (ast.Value, error) {
			setRevision(w, view)
			return search(ctx, view, system, sought, request)
		})
	}
}

func search(ctx context.Context, view *workspace.View, system string, sought workspace.Sought, request ast.Value) (ast.Value, error) {
	input, err := authzenInput(request, nil, sought)
	if err != nil {
		return nil, err
	}
	digest := sha256.Sum256(fmt.Appendf(policies.AppendJSON(nil, input), "%s %s", system, sought))
	place, err := readPage(member(request, "page"), digest[:8])
	if err != nil {
		return nil, err
	}
	query := workspace.NewSearch(system, sought, input)
	query.Most = min(place.Limit, mostResults)
	if place.After != nil {
		query.After = new(string(*place.After))
	}
	found, err := view.Search(ctx, query)
	if policies.CodeOf(err) == policies.InvalidRego {
		return nil, policies.Errorf(policies.Internal, "%v", err) // it is the model that is wrong, and not the request
	}
	if err != nil {
		return nil, err
	}
	answer := ast.NewObject(policies.Item("results", searchResults(query, found.Names)))
	if found.HasMore || member(request, "page") != nil {
		answer.Insert(ast.InternedTerm("page"), ast.NewTerm(place.describe(found)))
	}
	if found.Failed > 0 {
		message := fmt.Sprintf("%d could not be decided, and are not listed. The first: %s", found.Failed, *found.FirstFailure)
		answer.Insert(ast.InternedTerm("context"), ast.NewTerm(errorContext(http.StatusInternalServerError, message)))
	}
	return answer, nil
}

func searchResults(query workspace.Search, names []string) ast.Value {
	kind := policies.Item("type", ast.String(query.SubjectType))
	if query.Sought == workspace.SoughtResource {
		kind = policies.Item("type", ast.String(query.ResourceType))
	}
	results := make([]*ast.Term, len(names))
	for i, name := range names {
		if query.Sought == workspace.SoughtAction {
			results[i] = ast.ObjectTerm(policies.Item("name", ast.String(name)))
		} else {
			results[i] = ast.ObjectTerm(kind, policies.Item("id", ast.String(name)))
		}
	}
	return ast.NewArray(results...)
}

// pageToken is a place in one search. It gives no rights, and so is not signed.
type pageToken struct {
	Digest []byte  `json:"d"` // of the request, which may not change between pages
	Limit  int     `json:"l"`
	After  *[]byte `json:"a"` // nil at the start
}

func readPage(page ast.Value, digest []byte) (*pageToken, error) {
	if page != nil && !isObject(page) {
		return nil, invalid("page must be an object")
	}
	limit, err := readLimit(member(page, "limit"))
	if err != nil {
		return nil, err
	}
	given := member(page, "token")
	if given == nil || given == ast.String("") {
		return &pageToken{Digest: digest, Limit: limit}, nil
	}
	text, _ := given.(ast.String)
	decoded, err := base64.RawURLEncoding.DecodeString(string(text))
	token := &pageToken{}
	if err != nil || json.Unmarshal(decoded, token) != nil || len(token.Digest) != len(digest) || token.Limit < 0 {
		return nil, invalid("page.token is not a next_token of this server")
	}
	hasLimit := member(page, "limit") != nil
	if !slices.Equal(token.Digest, digest) || (hasLimit && limit != token.Limit) {
		return nil, invalid("page.token is of another search: only page.token may change between pages, and page.limit be left out")
	}
	// Pages of none would never end.
	if !hasLimit && token.Limit == 0 {
		token.Limit = mostResults
	}
	return token, nil
}

func readLimit(given ast.Value) (int, error) {
	if given == nil {
		return mostResults, nil
	}
	number, _ := given.(ast.Number)
	limit, isNumber := number.Float64()
	const largest = 1 << 30
	limit = min(limit, largest)
	if !isNumber || limit < 0 || limit != float64(int(limit)) {
		return 0, invalid("page.limit must be a whole number, and not negative")
	}
	return int(limit), nil
}

// describe gives a total only where one page holds all, since counting takes as long as listing.
func (t pageToken) describe(found *workspace.SearchPage) ast.Value {
	count := ast.InternedTerm(len(found.Names))
	page := ast.NewObject(policies.Item("count", count.Value), policies.Item("next_token", ast.String("")))
	if !found.HasMore {
		if t.After == nil {
			page.Insert(ast.InternedTerm("total"), count)
		}
		return page
	}
	if found.After != nil {
		t.After = new([]byte(*found.After))
	}
	page.Insert(ast.InternedTerm("next_token"), ast.StringTerm(base64.RawURLEncoding.EncodeToString(policies.Encode(t))))
	return page
}
