<?xml version="1.0" encoding="UTF-8"?>
<!-- For SIPp: dials with a password and no offer, and ends the call with three keys by INFO. -->
<scenario name="dispatcher">
  <send retrans="500"><![CDATA[
    INVITE sip:[service]@[remote_ip]:[remote_port] SIP/2.0
    v: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    f: <sip:1001@[remote_ip]>;tag=1
    t: <sip:[service]@[remote_ip]>
    i: [call_id]
    CSeq: 1 INVITE
    l: 0
  ]]></send>
  <recv response="401" auth="true"/>
  <send retrans="500"><![CDATA[
    INVITE sip:[service]@[remote_ip]:[remote_port] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    From: <sip:1001@[remote_ip]>;tag=1
    To: <sip:[service]@[remote_ip]>
    Call-ID: [call_id]
    CSeq: 2 INVITE
    Contact: <sip:1001@[local_ip]:[local_port]>
    [authentication]
    Content-Length: 0
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="200"/>
  <send><![CDATA[
    ACK sip:[remote_ip]:[remote_port] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    From: <sip:1001@[remote_ip]>;tag=1
    To: <sip:[service]@[remote_ip]>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 2 ACK
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [local_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 0
  ]]></send>
  <label id="key"/>
  <send retrans="500"><![CDATA[
    INFO sip:[remote_ip]:[remote_port] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    From: <sip:1001@[remote_ip]>;tag=1
    To: <sip:[service]@[remote_ip]>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: [cseq+2] INFO
    Content-Type: application/dtmf-relay
    Content-Length: [len]

    Signal=*
    Duration=160
  ]]></send>
  <recv response="200">
    <action>
      <add assign_to="keys" value="1"/>
      <test assign_to="more" variable="keys" compare="less_than" value="3"/>
    </action>
  </recv>
  <nop next="key" test="more"/>
  <recv request="BYE"/>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>
</scenario>
