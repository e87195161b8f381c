package conformance_test

import (
	"strconv"
	"strings"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

var enqueueChecks = []check{
	{"an enqueue has defaults, and lowers the mimetype", "queue/cdmi_modify_value", func(f *fixture) {
		f.queue("/q")
		f.Post("/q", `{"value": ["a"]}`).Want(204)
		f.Post("/q", `{"mimetype": ["Text/HTML"], "value": ["Value to Enqueue"]}`).Want(204)
		f.Post("/q", `{"mimetype": ["text/plain", "text/plain"], "value": ["First", "Second"]}`, asObject).Want(204)
		f.Post("/q", `{"valuetransferencoding": ["utf-8", "base64"], "value": ["First", "U2Vjb25k"]}`, asObject).Want(204)
		f.reads("/q?queueValues;mimetype;valuetransferencoding;values:9", `{"queueValues": "0-5",
			"mimetype": ["text/plain", "text/html", "text/plain", "text/plain", "text/plain", "text/plain"],
			"valuetransferencoding": ["utf-8", "utf-8", "utf-8", "utf-8", "utf-8", "base64"],
			"value": ["a", "Value to Enqueue", "First", "Second", "First", "U2Vjb25k"]}`)
	}},
	{"text comes back exactly, after a byte-order mark too", "", func(f *fixture) {
		f.queue("/q")
		f.Post("/q", "\uFEFF"+`{"value": ["\u0000\"\\\r\n", "\ud83d\ude00 日本", "\ufeffa", " "]}`).Want(204)
		f.WantQueue("/q", "0-3", "\x00\"\\\r\n", "😀 日本", "\uFEFFa", " ")
	}},
	{"the json encoding is exact, and text to a 1.x client", "cdmi_valuetransferencoding_json", func(f *fixture) {
		const value = `{"n": 12345678901234567890123, "a":1.0}`
		f.queue("/q")
		f.Post("/q", `{"valuetransferencoding": ["json"], "value": [`+value+`]}`, v20).Want(204)
		f.Get("/q?valuetransferencoding;value", v20).Want(200, `{"valuetransferencoding":["json"],"value":[`+value+`]}`)
		f.reads("/q?valuetransferencoding;value", `{"valuetransferencoding": ["utf-8"], "value": [`+strconv.Quote(value)+`]}`)
	}},
	{"MIME parts are values", "", func(f *fixture) {
		f.queue("/q")
		f.Post("/q", parts(part(rig.QueueType, "{}"),
			part("application/octet-stream", "\xff\r\n", "Content-Transfer-Encoding: binary", "Content-Length: 3"),
			part("Text/Plain;charset=UTF-8", "w6k=", "Content-Transfer-Encoding: base64"),
			part("text/plain", "")), asParts).Want(204)
		f.Post("/q", parts(part(rig.QueueType, `{"mimetype": ["application/pdf", "image/jpeg"]}`),
			part("application/octet-stream", "a"), part("application/octet-stream", "b")), asParts).Want(204)
		f.reads("/q?mimetype;valuetransferencoding;values:9", `{
			"mimetype": ["application/octet-stream", "text/plain;charset=utf-8", "text/plain", "application/pdf", "image/jpeg"],
			"valuetransferencoding": ["base64", "utf-8", "base64", "base64", "base64"],
			"value": ["/w0K", "é", "", "YQ==", "Yg=="]}`)
	}},
	{"headers that a broker acts on stay text", "", func(f *fixture) {
		const headers = `[{"name":"Nats-Rollup","value":"all"},{"name":"Nats-Msg-Id","value":"1"},{"name":"CC","value":"q"}]`
		f.queue("/q", "a")
		f.Post("/q", `{"value": ["b", "c"], "cdmigw_headers": [`+headers+`,`+headers+`]}`).Want(204)
		f.WantQueue("/q", "0-2", "a", "b", "c")
	}},
	{"a bad enqueue stores nothing", "", func(f *fixture) {
		f.queue("/q")
		for body, cause := range map[string]string{
			`{}`: "no values", `{"value": []}`: "no values", `{"value": "a"}`: "array", `{"value": ["a", 1]}`: "value 2 of 2",
			`{"value": ["a", "b"], "mimetype": ["text/plain"]}`:                    "one element for each",
			`{"value": ["a"], "valuetransferencoding": ["utf-8", "utf-8"]}`:        "one element for each",
			`{"value": ["a", "!!"], "valuetransferencoding": ["utf-8", "base64"]}`: "base64",
			`{"value": ["a"], "valuetransferencoding": ["hex"]}`:                   "hex",
			`{"value": ["a"], "valuetransferencoding": ["json"]}`:                  "JSON object",
			`{"value": ["a"], "mimetype": ["a/b\r\nX: y"]}`:                        "media type",
			`{"value": ["a", "\ud800"]}`:                                           "surrogate", "{\"value\": [\"\xff\"]}": "UTF-8", `{"values": ["a"]}`: "no field",
			`{"value": ["a"], "copy": "/a"}`: "exclude", `{"value": ["a"], "move": "/a"}`: "exclude", `{"copy": "/a", "move": "/a"}`: "exclude",
		} {
			f.refused(f.Post("/q", body), 400, cause)
		}
		head, good := part(rig.QueueType, "{}"), part("text/plain", "a")
		for body, cause := range map[string]string{
			parts(good, good): "first MIME part", parts(head): "no values",
			parts(part(rig.QueueType, `{"value": ["a"]}`), good):                         "MIME parts",
			parts(head, good, part("text/plain;charset=utf-8", "\xff")):                  "UTF-8",
			parts(head, good, part("a/b", "abc", "Content-Length: 2")):                   "Content-Length",
			strings.TrimSuffix(parts(head, good), "\r\n--edge--\r\n"):                    "boundary",
			strings.TrimSuffix(parts(head, good), "--\r\n") + "\r\n":                     "malformed",
			strings.TrimSuffix(parts(head, part("a/b", "x--edge--")), "--\r\n") + "\r\n": "malformed",
		} {
			f.refused(f.Post("/q", body, asParts), 400, cause)
		}
		f.refused(f.Post("/q", parts(head, good+"\n--edge\n"+good), asParts), 400, "CRLF")
		f.refused(f.Post("/none", `{"value": ["a"]}`), 404, "does not exist")
		f.WantQueue("/q", "")
	}},
}
