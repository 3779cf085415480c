package workload

import (
	"encoding/base64"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
)

// Request is one request with its right answer.
type Request struct {
	System string
	Input  string // JSON
	Answer string // as in "allowed":true,"entz":["a"]
}

// question is what a request asks, in numbers.
type question struct {
	system, user, folder, document, risk int
	action                               string
}

// actionMix lists each action as often as it is asked for.
var actionMix = []string{"read", "read", "read", "read", "read", "read", "read", "write", "write", "export"}

// Requests returns the same n requests on every call. They spread over all systems and users, and about
// half are allowed. With tokens, or for rules that read one, each has a JWT of its own and a fuller context.
func (s Shape) Requests(n int, withTokens bool) []Request {
	random := rand.New(rand.NewPCG(1, 2))
	requests := make([]Request, n)
	for i := range requests {
		q := s.randomQuestion(random)
		requests[i] = Request{System: SystemID(q.system), Input: s.input(q, withTokens || s.Style == HandWritten), Answer: s.answer(q)}
	}
	return requests
}

func (s Shape) randomQuestion(random *rand.Rand) question {
	q := question{system: random.IntN(s.Systems), user: random.IntN(s.Users), risk: random.IntN(100), document: random.IntN(100_000)}
	q.action = actionMix[random.IntN(len(actionMix))]
	q.folder = s.rolesOf(q.user)[random.IntN(groupsPerUser)]
	if random.IntN(4) == 0 {
		q.folder = random.IntN(s.roles())
	}
	return q
}

// rolesOf are also the folders that the user may use.
func (s Shape) rolesOf(user int) (roles []int) {
	for _, group := range s.groupsOf(user) {
		roles = append(roles, group%s.roles())
	}
	return roles
}

func (s Shape) input(q question, withToken bool) string {
	subject := s.UserID(q.system, q.user)
	asked := fmt.Sprintf(`"subject":%q,"action":%q,"resource":"/docs/%d/app-%d/%d"`, subject, q.action, q.folder, q.system, q.document)
	if !withToken {
		return fmt.Sprintf(`{%s,"context":{"risk":%d}}`, asked, q.risk)
	}
	return fmt.Sprintf(`{%s,"jwt":%q,"context":{"risk":%d,"network":"vpn","ip":"10.1.%d.%d","device":{"managed":true,"os":"linux"}}}`,
		asked, token(subject, q.document), q.risk, q.user%256, q.document%256)
}

// token is as long as one signed with a 2,048-bit RSA key. No rule checks its signature.
func token(subject string, number int) string {
	const header = `{"alg":"RS256","kid":"2030-01","typ":"JWT"}`
	claims := fmt.Sprintf(`{"iss":"https://login.example.test","sub":%q,"aud":["docs"],"exp":7258118400,"iat":1893456000,`+
		`"jti":"token-%d","scope":"openid profile docs","amr":["pwd","otp"]}`, subject, number)
	signature := make([]byte, 256)
	_, _ = rand.NewChaCha8([32]byte{byte(number), byte(number >> 8), byte(number >> 16)}).Read(signature) // it never fails
	encode := base64.RawURLEncoding.EncodeToString
	return encode([]byte(header)) + "." + encode([]byte(claims)) + "." + encode(signature)
}

func (s Shape) answer(q question) string {
	roleAllows := slices.Contains(s.rolesOf(q.user), q.folder) && slices.Contains(actionsOf(q.folder), q.action)
	var entz []string
	if roleAllows {
		entz = append(entz, fmt.Sprintf(`"app:%d"`, q.system))
	}
	if s.stacksAudit(q) {
		entz = append(entz, fmt.Sprintf(`"audit:%d"`, q.folder))
	}
	return fmt.Sprintf(`"allowed":%t,"entz":[%s]`, roleAllows && !s.stacksDeny(q), strings.Join(entz, ","))
}
