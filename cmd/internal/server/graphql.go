package server

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"mime"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/99designs/gqlgen/graphql"
	"github.com/vektah/gqlparser/v2/ast"
	"github.com/vektah/gqlparser/v2/gqlerror"

	"overrule/policies"
	"overrule/policies/workspace"
	"overrule/resolvers"
)

// This follows the GraphQL over HTTP specification, from which gqlgen's own transports stray.

const (
	legacyType  = "application/json"
	currentType = "application/graphql-response+json"
	streamType  = "text/event-stream"
)

var contentTypes = map[string][]string{legacyType: {legacyType + "; charset=utf-8"}, currentType: {currentType + "; charset=utf-8"}}

func graphQLErrors(err *policies.Error) gqlerror.List {
	return gqlerror.List{{Message: err.Error(), Extensions: map[string]any{"code": err.Code}}}
}

func graphQLError(err *policies.Error) []byte {
	return appendResponse(nil, &graphql.Response{Errors: graphQLErrors(err)})
}

// appendResponse leaves out data if the operation never ran.
func appendResponse(out []byte, response *graphql.Response) []byte {
	out = slices.Grow(out, len(response.Data)+16)
	out = append(out, '{')
	if len(response.Errors) > 0 {
		out = append(out, `"errors":`...)
		out = append(out, policies.Encode(response.Errors)...)
		out = append(out, ',')
	}
	if response.Data != nil {
		out = append(out, `"data":`...)
		out = append(out, response.Data...)
	}
	return append(bytes.TrimSuffix(out, []byte(",")), '}')
}

func (s *Server) serveGraphQL(w http.ResponseWriter, r *http.Request) {
	if strings.EqualFold(r.Header.Get("Upgrade"), "websocket") {
		s.serveWebSocket(w, r)
		return
	}
	answerType := negotiate(r.Header.Get("Accept"))
	if answerType == currentType {
		useCurrentType(w)
	}
	switch answerType {
	case "":
		s.fail(w, graphQLError, withStatus(http.StatusNotAcceptable, "the Accept header must allow %s, %s or %s", currentType, legacyType, streamType))
	case streamType:
		s.streamRoute(graphQLError, s.serveEvents).ServeHTTP(w, r)
	default:
		s.serveJSON(w, r, answerType)
	}
}

var errNeedsStream = withStatus(http.StatusNotAcceptable, "a subscription needs a WebSocket, or `Accept: %s`", streamType)

// serveJSON is for a client that likes JSON best. A subscription has no such answer, so it goes on as a stream if the client takes one.
func (s *Server) serveJSON(w http.ResponseWriter, r *http.Request, answerType string) {
	var subscription *graphql.RawParams
	answer := func(ctx context.Context, w http.ResponseWriter, r *http.Request, view *workspace.View) error {
		return s.withParams(w, r, view, func(params *graphql.RawParams) error {
			err := s.serveOperation(resolvers.WithView(ctx, view), w, r, params, answerType)
			if errors.Is(err, errNeedsStream) && acceptsStream(r.Header.Get("Accept")) {
				subscription = params
				return nil
			}
			return err
		})
	}
	s.route(graphQLError, answer).ServeHTTP(w, r)
	if subscription == nil {
		return
	}
	stream := func(ctx context.Context, w http.ResponseWriter, r *http.Request, view *workspace.View) error {
		ctx = resolvers.WithView(ctx, view)
		operation, refusal, err := s.prepare(ctx, w, r, subscription)
		if err == nil {
			s.sendEvents(ctx, w, operation, refusal)
		}
		return err
	}
	s.streamRoute(graphQLError, stream).ServeHTTP(w, r)
}

// acceptsStream is false of */*, since a client that sends only that would wait for the stream to end.
func acceptsStream(accept string) bool {
	return slices.ContainsFunc(strings.Split(accept, ","), func(option string) bool { return negotiate(option) == streamType })
}

// useCurrentType tells a client of the current type that a refusal is GraphQL's own, and not a proxy's.
func useCurrentType(w http.ResponseWriter) { w.Header()["Content-Type"] = contentTypes[currentType] }

// negotiate returns the type of answer that the client likes best, or "" if it accepts none.
func negotiate(accept string) (best string) {
	if accept == "" || accept == "*/*" || accept == legacyType {
		return legacyType
	}
	bestQuality := 0.0
	for option := range strings.SplitSeq(accept, ",") {
		mediaType, quality := readAccepted(option)
		switch mediaType {
		case "*/*", "application/*":
			mediaType = firstNotRefused(accept, legacyType, currentType)
		case "text/*":
			mediaType = firstNotRefused(accept, streamType)
		}
		if quality > bestQuality && (mediaType == streamType || contentTypes[mediaType] != nil) {
			best = mediaType
			bestQuality = quality
		}
	}
	return best
}

func readAccepted(option string) (mediaType string, quality float64) {
	mediaType, parameters, _ := mime.ParseMediaType(option) // one that is malformed matches nothing
	quality, err := strconv.ParseFloat(parameters["q"], 64)
	if err != nil {
		return mediaType, 1
	}
	return mediaType, quality
}

// firstNotRefused is what a wildcard stands for, which is no type that the header gives q=0 by name.
func firstNotRefused(accept string, candidates ...string) string {
	for option := range strings.SplitSeq(accept, ",") {
		if refused, quality := readAccepted(option); quality == 0 {
			candidates = slices.DeleteFunc(candidates, func(candidate string) bool { return candidate == refused })
		}
	}
	return cmp.Or(candidates...)
}

type requestParams struct {
	Query         string         `json:"query"`
	OperationName string         `json:"operationName"`
	Variables     map[string]any `json:"variables"`
	Extensions    map[string]any `json:"extensions"`
}

func (p *requestParams) isEmpty() bool { return p.Query == "" && p.Extensions["persistedQuery"] == nil }

func (p *requestParams) raw() *graphql.RawParams {
	return &graphql.RawParams{Query: p.Query, OperationName: p.OperationName, Variables: p.Variables, Extensions: p.Extensions}
}

// withParams reads the operation from a POST's body or a GET's URL.
func (s *Server) withParams(w http.ResponseWriter, r *http.Request, view *workspace.View, use func(*graphql.RawParams) error) error {
	var given requestParams
	run := func() error {
		if given.isEmpty() {
			return policies.Errorf(policies.Invalid, "the request has no query; to write one, open /playground")
		}
		return use(given.raw())
	}
	switch r.Method {
	case http.MethodPost:
		// A web page can send other types to any server without asking first.
		if mediaType, _, _ := strings.Cut(r.Header.Get("Content-Type"), ";"); !strings.EqualFold(strings.TrimSpace(mediaType), legacyType) {
			return withStatus(http.StatusUnsupportedMediaType, "the Content-Type must be %s", legacyType)
		}
		return s.withBody(r, view, s.changeLimits(), func(body []byte) error {
			if usual, isUsual := readUsualParams(body); isUsual {
				given = usual
			} else if err := decodeBody(body, &given); err != nil {
				return err
			}
			return run()
		})
	case http.MethodGet:
		values := r.URL.Query()
		given.Query = values.Get("query")
		given.OperationName = values.Get("operationName")
		for name, target := range map[string]*map[string]any{"variables": &given.Variables, "extensions": &given.Extensions} {
			if text := values.Get(name); text != "" {
				if err := policies.DecodeJSON([]byte(text), target); err != nil {
					return policies.Errorf(policies.Invalid, "the %s are not a JSON object: %v", name, err)
				}
			}
		}
		return run()
	}
	return wrongMethod(w, "GET, POST", "GraphQL takes GET or POST")
}

// prepare parses and checks an operation. If that refuses it, it returns the answer that says why.
func (s *Server) prepare(ctx context.Context, w http.ResponseWriter, r *http.Request, params *graphql.RawParams) (*graphql.OperationContext, *graphql.Response, error) {
	operation, errs := s.executor.CreateOperationContext(graphql.StartOperationTrace(ctx), params)
	if errs != nil {
		return nil, s.executor.DispatchError(graphql.WithOperationContext(ctx, operation), errs), nil
	}
	if r.Method == http.MethodGet && operation.Operation.Operation == ast.Mutation {
		return nil, nil, wrongMethod(w, "POST", "a mutation must be sent with POST")
	}
	return operation, nil, nil
}

func (s *Server) serveOperation(ctx context.Context, w http.ResponseWriter, r *http.Request, params *graphql.RawParams, answerType string) error {
	operation, response, err := s.prepare(ctx, w, r, params)
	status := http.StatusOK
	switch {
	case err != nil:
		return err
	case response != nil && answerType == currentType:
		status = http.StatusBadRequest
	case response != nil:
	case operation.Operation.Operation == ast.Subscription:
		return errNeedsStream
	default:
		next, ctx := s.executor.DispatchOperation(ctx, operation)
		response = next(ctx)
		if response == nil {
			return context.Cause(ctx)
		}
		if isTurnedAway(response) {
			status = http.StatusServiceUnavailable
			w.Header().Set("Retry-After", "1")
			s.metrics.refused(status)
		}
	}
	writeBody(w, status, contentTypes[answerType], appendResponse(nil, response))
	return nil
}

// isTurnedAway reports whether an operation has nothing to show for want of room or of a store.
func isTurnedAway(response *graphql.Response) bool {
	return string(response.Data) == "null" && slices.ContainsFunc(response.Errors, func(err *gqlerror.Error) bool {
		return err.Extensions["code"] == policies.Overloaded || err.Extensions["code"] == policies.Unavailable
	})
}
