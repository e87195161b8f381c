package servicebus

import (
	"encoding/xml"
	"net/http"
	"testing"

	"github.com/cdmigw/cdmigw/gateway/internal/web"
	"github.com/cdmigw/cdmigw/internal/mutate"
	"github.com/cdmigw/cdmigw/mapping"
)

const testBase = "http://gateway.test"

func wrap(policy string) []byte {
	return []byte(`<entry xmlns="` + atomSpace + `" xmlns:i="` + instanceSpace + `"><QueuePolicy xmlns="` + policySpace + `">` +
		policy + `</QueuePolicy></entry>`)
}

func TestValueForms(t *testing.T) {
	for _, c := range []struct{ name, given, want string }{
		{"MaxMessageAge", "600", "PT600S"},
		{"MaxMessageAge", "P0Y0M1DT0H0M0.5S", "PT86400.5S"},
		{"MaxMessageAge", "P10675199DT2H48M5.4775807S", "PT6307200000S"},
		{"ExpirationInstant", "2999-04-01T12:00:00.1234567-07:00", "2999-04-01T19:00:00.1234567Z"},
		{"ExpirationInstant", "2999-04-01T12:00:00", "2999-04-01T12:00:00Z"},
		{"ExpirationInstant", "9999-12-31T23:59:59.9999999-08:00", "9999-12-31T23:59:59Z"},
		{"MaxDequeueRetries", "0", "0"},
		{"PoisonMessageDrop", "/a/b%20c", testBase + "/servicebus/a/b%20c"},
		{"PoisonMessageDrop", testBase + "/servicebus/a/", testBase + "/servicebus/a"},
	} {
		p, err := parseEntry(wrap(`<MaxQueueLength i:nil="true"/><`+c.name+">"+c.given+"</"+c.name+">"), testBase)
		got := ""
		for _, f := range fieldsOf(&p, testBase) {
			if f.name == c.name {
				got = f.text
			}
		}
		if err != nil || got != c.want {
			t.Errorf("%s %s: got %q and %v, want %q", c.name, c.given, got, err, c.want)
		}
	}
}

func TestEscapedSlashInPoisonQueue(t *testing.T) {
	for _, path := range []string{"/a%2Fq", "/é%2Fq"} {
		if p, err := parseEntry(wrap("<PoisonMessageDrop>"+path+"</PoisonMessageDrop>"), testBase); err == nil {
			t.Errorf("%s: got the queue %s, want a refusal", path, p.PoisonMessageDrop)
		}
	}
}

// FuzzParseEntry checks that an entry is either refused as the client's fault, or
// has a policy that reads back the same from the entry that the gateway writes.
func FuzzParseEntry(f *testing.F) {
	for _, seed := range mutate.Corpus(
		string(wrap("")),
		string(wrap("<MaxQueueLength>5</MaxQueueLength><Overflow>DiscardIncomingMessage</Overflow><EnqueueTimeout>PT1.5S</EnqueueTimeout>")),
		string(wrap("<ExpirationInstant>2999-01-01T00:00:00+01:00</ExpirationInstant><MaxMessageAge>P1DT2H</MaxMessageAge>")),
		string(wrap("<MaxDequeueRetries>3</MaxDequeueRetries><PoisonMessageDrop><Address>/a/b%20c</Address></PoisonMessageDrop>")),
		string(append([]byte("\xef\xbb\xbf<!DOCTYPE a [<!ENTITY b 'c'>]>"), wrap("&b;")...)),
		"\xff\xfe<\x00a\x00/\x00>\x00",
	) {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		p, err := parseEntry(body, testBase)
		if err != nil {
			if status := web.Status(err); status != http.StatusBadRequest && status != http.StatusRequestEntityTooLarge {
				t.Fatalf("got the status %d: %v", status, err)
			}
			return
		}
		written, err := xml.Marshal(entryOf(mapping.Object{Policy: p, Rights: mapping.Rights{ReadMetadata: true}}, testBase))
		if err != nil {
			t.Fatal(err)
		}
		again, err := parseEntry(written, testBase)
		if err != nil || difference(p, again) != "" || !p.ExpirationInstant.Equal(again.ExpirationInstant) {
			t.Fatalf("%s reads back as %+v and %v, want %+v", written, again, err, p)
		}
	})
}
