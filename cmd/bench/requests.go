package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"

	"overrule/cmd/internal/client"
	"overrule/cmd/internal/workload"
)

// traffic writes the requests of one kind of load.
type traffic func(context.Context, *server, workload.Shape) ([]exchange, error)

const (
	distinctRequests = 100_000
	batchSize        = 100
)

func (s *server) query(query, variables, data string) exchange {
	return s.post("/graphql", fmt.Sprintf(`{"query":%q,"variables":%s}`, query, variables), `{"data":`+data)
}

func variablesOf(r workload.Request) string {
	return fmt.Sprintf(`{"system":%q,"input":%s}`, r.System, r.Input)
}

func eachRequest(withTokens bool, write func(*server, workload.Request) exchange) traffic {
	return func(_ context.Context, s *server, shape workload.Shape) (exchanges []exchange, _ error) {
		for _, request := range shape.Requests(distinctRequests, withTokens) {
			exchanges = append(exchanges, write(s, request))
		}
		return exchanges, nil
	}
}

func deciding(withTokens bool, moreFields, moreAnswer string) traffic {
	query := `query($system: ID!, $input: JSON!) { decide(system: $system, input: $input) { allowed entz ` + moreFields + `} }`
	return eachRequest(withTokens, func(s *server, r workload.Request) exchange {
		return s.query(query, variablesOf(r), `{"decide":{`+r.Answer+moreAnswer)
	})
}

const everyStep = `rules(status: null) { summary steps { depth held summary expression { source location { line } } values { name defined value } } }`

var (
	plain     = deciding(false, "", "}}}")
	signed    = deciding(true, "", "}}}")
	explained = deciding(false, `explanation { stacks { stack { id } verdict decisive
		rules { status location { path line } results { verdict message } waivedBy { name } } } }`, `,"explanation":{"stacks":[{"stack":{"id":"stack-0"}`)
	withSteps    = deciding(false, `explanation { system { `+everyStep+` } stacks { `+everyStep+` } }`, `,"explanation":{"system":{"rules":[{"summary":"`)
	withRemedies = deciding(false, `remedies { summary changes viewerCanApply }`, `,"remedies":[`)
)

func askingOPA(withTokens bool) traffic {
	return eachRequest(withTokens, func(s *server, r workload.Request) exchange {
		return s.post("/v1/data/main/main", `{"input":`+r.Input+`}`, `{"result":{`+r.Answer+",")
	})
}

func revisionOnly(_ context.Context, s *server, _ workload.Shape) ([]exchange, error) {
	return []exchange{s.query("{ revision }", "{}", `{"revision":`)}, nil
}

func batched(_ context.Context, s *server, shape workload.Shape) (exchanges []exchange, _ error) {
	for batch := range slices.Chunk(shape.Requests(distinctRequests, false), batchSize) {
		var requests, answers []string
		for _, r := range batch {
			requests = append(requests, variablesOf(r))
			answers = append(answers, "{"+r.Answer+"}")
		}
		exchanges = append(exchanges, s.query(`query($requests: [DecisionRequest!]!) { decideBatch(requests: $requests) { allowed entz } }`,
			`{"requests":[`+strings.Join(requests, ",")+`]}`, `{"decideBatch":[`+strings.Join(answers, ",")+`]}}`))
	}
	return exchanges, nil
}

// poll is an agent's request for a bundle that it has already.
func (s *server) poll(ctx context.Context, system string, waitSeconds int) (exchange, error) {
	found, err := client.Field[struct{ Bundle struct{ ID string } }](ctx, s.api, `query($id: ID!) { system(id: $id) { bundle { id } } }`, client.Variables{"id": system})
	request := fmt.Sprintf("GET %s HTTP/1.1\r\nHost: %s\r\nAuthorization: Bearer %s\r\nIf-None-Match: %q\r\nPrefer: wait=%d\r\n\r\n",
		bundlePath(system), s.address, s.token, found.Value.Bundle.ID, waitSeconds)
	return exchange{request: []byte(request), status: http.StatusNotModified}, err
}

func polling(ctx context.Context, s *server, shape workload.Shape) ([]exchange, error) {
	exchanges := make([]exchange, min(shape.Systems, 100))
	for i := range exchanges {
		var err error
		exchanges[i], err = s.poll(ctx, workload.SystemID(i), 0)
		if err != nil {
			return nil, err
		}
	}
	return exchanges, nil
}

func (s *server) downloadBundle(ctx context.Context, system int) error {
	body, err := s.api.Download(ctx, bundlePath(workload.SystemID(system)))
	if err != nil {
		return err
	}
	defer body.Close()
	_, err = io.Copy(io.Discard, body)
	return err
}
