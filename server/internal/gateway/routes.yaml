# The HTTP routes. The server reads this file, and so does the generator of openapi.swagger.json.
# They are not options in service.proto, so that compiling it needs no files of Google's.
type: google.api.Service
config_version: 3
http:
  rules:
    - {selector: repel.v1.SamplerService.CreateSession, post: /v1/sessions, body: session}
    - {selector: repel.v1.SamplerService.ListSessions, get: /v1/sessions}
    - {selector: repel.v1.SamplerService.GetSession, get: "/v1/sessions/{session_id}"}
    - {selector: repel.v1.SamplerService.UpdateSession, patch: "/v1/sessions/{session_id}", body: "*"}
    - {selector: repel.v1.SamplerService.DeleteSession, delete: "/v1/sessions/{session_id}"}
    - {selector: repel.v1.SamplerService.Draw, post: "/v1/sessions/{session_id}:draw", body: "*"}
    - {selector: repel.v1.SamplerService.StreamDraws, post: "/v1/sessions:streamDraws", body: "*"}
    - {selector: repel.v1.SamplerService.AddPoints, post: "/v1/sessions/{session_id}:addPoints", body: "*"}
    - {selector: repel.v1.SamplerService.RemovePoints, post: "/v1/sessions/{session_id}:removePoints", body: "*"}
    - {selector: repel.v1.SamplerService.ListPoints, get: "/v1/sessions/{session_id}/points"}
    - {selector: repel.v1.SamplerService.ReportValues, post: "/v1/sessions/{session_id}:reportValues", body: "*"}
    - {selector: repel.v1.SamplerService.Predict, post: "/v1/sessions/{session_id}:predict", body: "*"}
    - {selector: repel.v1.SamplerService.Integrate, post: "/v1/sessions/{session_id}:integrate", body: "*"}
