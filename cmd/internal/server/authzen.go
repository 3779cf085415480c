package server

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/workspace"
)

// Each system is an OpenID AuthZEN 1.0 decision point.

func (s *Server) serveDiscovery(w http.ResponseWriter, r *http.Request) {
	id := r.PathValue("id")
	echoRequestID(w, r)
	if err := s.checkSystemInPublic(r); err != nil {
		s.fail(w, plainError, err)
		return
	}
	point := strings.TrimSuffix(cmp.Or(s.config.PublicURL, schemeOf(r)+"://"+r.Host), "/") + "/systems/" + id
	writeJSON(w, http.StatusOK, map[string]string{
		"policy_decision_point":       point,
		"access_evaluation_endpoint":  point + "/access/v1/evaluation",
		"access_evaluations_endpoint": point + "/access/v1/evaluations",
		"search_subject_endpoint":     point + "/access/v1/search/subject",
		"search_resource_endpoint":    point + "/access/v1/search/resource",
		"search_action_endpoint":      point + "/access/v1/search/action",
	})
}

func invalid(format string, args ...any) error {
	return policies.Errorf(policies.Invalid, format, args...)
}

// member is policies.Field, with null read as absent.
func member(object ast.Value, key string) ast.Value {
	if value := policies.Field(object, key); value != ast.NullValue {
		return value
	}
	return nil
}

func isObject(value ast.Value) bool {
	_, ok := value.(ast.Object)
	return ok
}

// authzenInput maps an evaluation to the input that DAS policies expect. Each
// of its parts replaces the default whole. For a search, sought is not "", and that part gets no id.
func authzenInput(evaluation, defaults ast.Value, sought workspace.Sought) (ast.Object, error) {
	if !isObject(evaluation) && sought != "" {
		return nil, invalid("a search must be a JSON object")
	}
	if !isObject(evaluation) {
		return nil, invalid("an evaluation must be a JSON object")
	}
	input := ast.NewObject()
	set := func(key string, value ast.Value) { input.Insert(ast.InternedTerm(key), ast.NewTerm(value)) }
	for _, part := range [...]struct{ name, identifier string }{{"subject", "id"}, {"action", "name"}, {"resource", "id"}} {
		entity := cmp.Or(member(evaluation, part.name), member(defaults, part.name))
		required := map[string]string{part.identifier: part.name}
		if part.name != "action" {
			required["type"] = part.name + "-type"
		}
		if part.name == string(sought) {
			delete(required, part.identifier)
		}
		if len(required) == 0 {
			continue // a search for actions has none
		}
		for _, field := range slices.Sorted(maps.Keys(required)) {
			value, isString := member(entity, field).(ast.String)
			if !isString {
				return nil, invalid("%s.%s is required, and must be a string", part.name, field)
			}
			set(required[field], value)
		}
		if properties := member(entity, "properties"); isObject(properties) {
			set(part.name+"-attributes", properties)
		} else if properties != nil {
			return nil, invalid("%s.properties must be an object", part.name)
		}
	}
	if context := cmp.Or(member(evaluation, "context"), member(defaults, "context")); isObject(context) {
		set("context", context)
	} else if context != nil {
		return nil, invalid("context must be an object")
	}
	return input, nil
}

func errorContext(status int, message string) ast.Value {
	failure := ast.NewObject(policies.Item("status", ast.InternedTerm(status).Value), policies.Item("message", ast.String(message)))
	return ast.NewObject(policies.Item("error", failure))
}

func authzenFailure(status int, message string) ast.Value {
	return ast.NewObject(policies.Item("decision", ast.Boolean(false)), policies.Item("context", errorContext(status, message)))
}

// evaluate has a context only when there is something to say: entitlements, or an error.
func evaluate(ctx context.Context, w http.ResponseWriter, view *workspace.View, system string, evaluation, defaults ast.Value) (ast.Value, error) {
	input, err := authzenInput(evaluation, defaults, "")
	if err != nil {
		return nil, err
	}
	decision, err := decideKnown(ctx, w, view, workspace.Question{System: system, Input: input})
	if err != nil {
		return nil, err
	}
	if decision.Reason() == policies.ErrorInRule {
		return authzenFailure(http.StatusInternalServerError, decision.Summary()), nil
	}
	answer := ast.NewObject(policies.Item("decision", ast.Boolean(decision.Allowed())))
	var entz []*ast.Term
	for _, entitlement := range decision.Entz() {
		entz = append(entz, ast.NewTerm(entitlement))
	}
	if len(entz) > 0 {
		answer.Insert(ast.InternedTerm("context"), ast.ObjectTerm(policies.Item("entz", ast.NewArray(entz...))))
	}
	return answer, nil
}

// serveAuthZEN reads a request, and writes what answer makes of it.
func (s *Server) serveAuthZEN(w http.ResponseWriter, r *http.Request, view *workspace.View, limits bodyLimits, answer func(request ast.Value) (ast.Value, error)) error {
	if err := view.CheckDecider(r.PathValue("id")); err != nil {
		return err
	}
	return s.withBody(r, view, limits, func(body []byte) error {
		request, err := policies.ParseJSON(body)
		if err != nil {
			return invalid("the request's body is not JSON: %v", err)
		}
		result, err := answer(request)
		if err != nil {
			return err
		}
		writeBody(w, http.StatusOK, jsonContentType, append(policies.AppendJSON(nil, result), '\n'))
		return nil
	})
}

func (s *Server) serveEvaluation(ctx context.Context, w http.ResponseWriter, r *http.Request, view *workspace.View) error {
	return s.serveAuthZEN(w, r, view, s.inputLimits(), func(request ast.Value) (ast.Value, error) {
		return evaluate(ctx, w, view, r.PathValue("id"), request, nil)
	})
}

// stopsAt gives, for each evaluations_semantic, the decision that ends a batch.
var stopsAt = map[ast.Value]ast.Value{
	nil: nil, ast.String("execute_all"): nil,
	ast.String("deny_on_first_deny"): ast.Boolean(false), ast.String("permit_on_first_permit"): ast.Boolean(true),
}

func (s *Server) serveEvaluations(ctx context.Context, w http.ResponseWriter, r *http.Request, view *workspace.View) error {
	return s.serveAuthZEN(w, r, view, s.changeLimits(), func(request ast.Value) (ast.Value, error) {
		items, isList := policies.Items(member(request, "evaluations"))
		last, known := stopsAt[member(member(request, "options"), "evaluations_semantic")]
		switch {
		case !isList && member(request, "evaluations") != nil:
			return nil, invalid("evaluations must be an array")
		case !known:
			return nil, invalid("options.evaluations_semantic must be execute_all, deny_on_first_deny or permit_on_first_permit")
		case len(items) == 0:
			return evaluate(ctx, w, view, r.PathValue("id"), request, nil)
		}
		if err := s.config.Limits.CheckBatch(len(items)); err != nil {
			return nil, err
		}
		var answers []*ast.Term
		for _, item := range items {
			answer, err := evaluate(ctx, w, view, r.PathValue("id"), item.Value, request)
			if err != nil {
				shown := policies.Public(err, s.logger)
				answer = authzenFailure(cmp.Or(statuses[shown.Code], http.StatusBadRequest), shown.Message)
			}
			answers = append(answers, ast.NewTerm(answer))
			if policies.Field(answer, "decision") == last {
				break
			}
		}
		return ast.NewObject(policies.Item("evaluations", ast.NewArray(answers...))), nil
	})
}
