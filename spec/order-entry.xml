<!--
  Binance Spot's order-entry and market data messages, for QuickFIX, as of its changelog of
  11 November 2026.

  QuickFIX drops a message that fails its dictionary, and a dropped report is a lost fill. So this
  one gives structure and nothing else: no body field is required, no enum is listed, and every
  value is a STRING (QuickFIX reads INT as 32 bits, and Binance's ids are longer). Typed getters
  work all the same. Unknown tags pass with AllowUnknownMsgFields=Y and ValidateUserDefinedFields=N.

  The fields of a group stand in the order of Binance's schema. QuickFIX starts a new entry at the
  first of them, so with another first field the entries get each other's values.
-->
<fix type="FIX" major="4" minor="4" servicepack="0">
  <header>
    <field name="BeginString" required="Y"/>
    <field name="BodyLength" required="Y"/>
    <field name="MsgType" required="Y"/>
    <field name="MsgSeqNum" required="Y"/>
    <field name="SenderCompID" required="Y"/>
    <field name="SendingTime" required="Y"/>
    <field name="TargetCompID" required="Y"/>
    <field name="PossDupFlag" required="N"/>
    <field name="OrigSendingTime" required="N"/>
    <field name="RecvWindow" required="N"/>
  </header>
  <trailer>
    <field name="CheckSum" required="Y"/>
  </trailer>
  <messages>
    <!-- Session -->
    <message name="Logon" msgtype="A" msgcat="admin">
      <field name="EncryptMethod" required="N"/>
      <field name="HeartBtInt" required="N"/>
      <field name="RawDataLength" required="N"/>
      <field name="RawData" required="N"/>
      <field name="ResetSeqNumFlag" required="N"/>
      <field name="Username" required="N"/>
      <field name="DropCopyFlag" required="N"/>
      <field name="MessageHandling" required="N"/>
      <field name="ResponseMode" required="N"/>
      <field name="UUID" required="N"/>
      <field name="ExecutionReportType" required="N"/>
      <field name="SBESchemaID" required="N"/>
      <field name="SBESchemaVersion" required="N"/>
      <field name="SBESchemaVersionDeprecated" required="N"/>
    </message>
    <message name="Logout" msgtype="5" msgcat="admin">
      <field name="Text" required="N"/>
    </message>
    <message name="Heartbeat" msgtype="0" msgcat="admin">
      <field name="TestReqID" required="N"/>
    </message>
    <message name="TestRequest" msgtype="1" msgcat="admin">
      <field name="TestReqID" required="N"/>
    </message>
    <message name="Reject" msgtype="3" msgcat="admin">
      <field name="RefSeqNum" required="N"/>
      <field name="Text" required="N"/>
      <field name="RefTagID" required="N"/>
      <field name="RefMsgType" required="N"/>
      <field name="SessionRejectReason" required="N"/>
      <field name="ErrorCode" required="N"/>
    </message>
    <message name="News" msgtype="B" msgcat="app">
      <field name="Headline" required="N"/>
    </message>
    <!-- Binance never resends. These two let QuickFIX recover against other acceptors -->
    <message name="ResendRequest" msgtype="2" msgcat="admin">
      <field name="BeginSeqNo" required="N"/>
      <field name="EndSeqNo" required="N"/>
    </message>
    <message name="SequenceReset" msgtype="4" msgcat="admin">
      <field name="NewSeqNo" required="N"/>
      <field name="GapFillFlag" required="N"/>
    </message>
    <!-- Limits -->
    <message name="LimitQuery" msgtype="XLQ" msgcat="app">
      <field name="ReqID" required="N"/>
    </message>
    <message name="LimitResponse" msgtype="XLR" msgcat="app">
      <field name="ReqID" required="N"/>
      <group name="NoLimitIndicators" required="N">
        <field name="LimitType" required="N"/>
        <field name="LimitCount" required="N"/>
        <field name="LimitMax" required="N"/>
        <field name="LimitResetInterval" required="N"/>
        <field name="LimitResetIntervalResolution" required="N"/>
      </group>
    </message>
    <!-- Requests that take a slot -->
    <message name="NewOrderSingle" msgtype="D" msgcat="app">
      <field name="ClOrdID" required="N"/>
      <component name="OrderTerms" required="N"/>
      <field name="SOR" required="N"/>
    </message>
    <message name="NewOrderList" msgtype="E" msgcat="app">
      <field name="ContingencyType" required="N"/>
      <field name="ClListID" required="N"/>
      <field name="OPO" required="N"/>
      <group name="NoOrders" required="N">
        <field name="ClOrdID" required="N"/>
        <component name="OrderTerms" required="N"/>
        <group name="NoListTriggeringInstructions" required="N">
          <field name="ListTriggerType" required="N"/>
          <field name="ListTriggerTriggerIndex" required="N"/>
          <field name="ListTriggerAction" required="N"/>
        </group>
      </group>
    </message>
    <message name="OrderCancelRequestAndNewOrderSingle" msgtype="XCN" msgcat="app">
      <field name="ClOrdID" required="N"/>
      <component name="OrderTerms" required="N"/>
      <field name="OrderID" required="N"/>
      <field name="OrigClOrdID" required="N"/>
      <field name="CancelRestrictions" required="N"/>
      <field name="OrderCancelRequestAndNewOrderSingleMode" required="N"/>
      <field name="CancelClOrdID" required="N"/>
      <field name="OrderRateLimitExceededMode" required="N"/>
    </message>
    <!-- Requests that take none -->
    <message name="OrderCancelRequest" msgtype="F" msgcat="app">
      <field name="ClOrdID" required="N"/>
      <field name="OrderID" required="N"/>
      <field name="OrigClOrdID" required="N"/>
      <field name="Symbol" required="N"/>
      <field name="ListID" required="N"/>
      <field name="CancelRestrictions" required="N"/>
      <field name="OrigClListID" required="N"/>
    </message>
    <message name="OrderMassCancelRequest" msgtype="q" msgcat="app">
      <field name="ClOrdID" required="N"/>
      <field name="Symbol" required="N"/>
      <field name="MassCancelRequestType" required="N"/>
    </message>
    <message name="OrderAmendKeepPriorityRequest" msgtype="XAK" msgcat="app">
      <field name="ClOrdID" required="N"/>
      <field name="OrderID" required="N"/>
      <field name="OrderQty" required="N"/>
      <field name="OrigClOrdID" required="N"/>
      <field name="Symbol" required="N"/>
    </message>
    <!-- Reports -->
    <message name="ExecutionReport" msgtype="8" msgcat="app">
      <field name="ClOrdID" required="N"/>
      <component name="OrderTerms" required="N"/>
      <field name="CumQty" required="N"/>
      <field name="ExecID" required="N"/>
      <field name="LastPx" required="N"/>
      <field name="LastQty" required="N"/>
      <field name="OrderID" required="N"/>
      <field name="OrdStatus" required="N"/>
      <field name="OrigClOrdID" required="N"/>
      <field name="Text" required="N"/>
      <field name="TransactTime" required="N"/>
      <field name="ListID" required="N"/>
      <field name="AllocID" required="N"/>
      <field name="OrdRejReason" required="N"/>
      <field name="ExecType" required="N"/>
      <field name="LeavesQty" required="N"/>
      <field name="MatchType" required="N"/>
      <field name="WorkingIndicator" required="N"/>
      <field name="PeggedPrice" required="N"/>
      <field name="TradeID" required="N"/>
      <field name="AggressorIndicator" required="N"/>
      <field name="ErrorCode" required="N"/>
      <field name="CumQuoteQty" required="N"/>
      <field name="OrderCreationTime" required="N"/>
      <field name="WorkingFloor" required="N"/>
      <field name="TrailingTime" required="N"/>
      <field name="WorkingTime" required="N"/>
      <field name="PreventedMatchID" required="N"/>
      <field name="PreventedExecutionPrice" required="N"/>
      <field name="PreventedExecutionQty" required="N"/>
      <field name="TradeGroupID" required="N"/>
      <field name="CounterSymbol" required="N"/>
      <field name="CounterOrderID" required="N"/>
      <field name="PreventedQty" required="N"/>
      <field name="LastPreventedQty" required="N"/>
      <field name="SOR" required="N"/>
      <field name="ExpiryReason" required="N"/>
      <field name="EffectiveSelfTradePreventionMode" required="N"/>
      <group name="NoMiscFees" required="N">
        <field name="MiscFeeAmt" required="N"/>
        <field name="MiscFeeCurr" required="N"/>
        <field name="MiscFeeType" required="N"/>
      </group>
    </message>
    <message name="ListStatus" msgtype="N" msgcat="app">
      <field name="Text" required="N"/>
      <field name="TransactTime" required="N"/>
      <field name="ListID" required="N"/>
      <field name="OrdRejReason" required="N"/>
      <field name="ListStatusType" required="N"/>
      <field name="ListOrderStatus" required="N"/>
      <field name="ContingencyType" required="N"/>
      <field name="ListRejectReason" required="N"/>
      <field name="ClListID" required="N"/>
      <field name="OrigClListID" required="N"/>
      <field name="ErrorCode" required="N"/>
      <group name="NoOrders" required="N">
        <field name="ClOrdID" required="N"/>
        <field name="Symbol" required="N"/>
        <field name="OrderID" required="N"/>
        <group name="NoListTriggeringInstructions" required="N">
          <field name="ListTriggerType" required="N"/>
          <field name="ListTriggerTriggerIndex" required="N"/>
          <field name="ListTriggerAction" required="N"/>
        </group>
        <field name="OrdRejReason" required="N"/>
        <field name="ErrorCode" required="N"/>
        <field name="Text" required="N"/>
      </group>
    </message>
    <message name="OrderCancelReject" msgtype="9" msgcat="app">
      <field name="ClOrdID" required="N"/>
      <field name="OrderID" required="N"/>
      <field name="OrigClOrdID" required="N"/>
      <field name="Symbol" required="N"/>
      <field name="Text" required="N"/>
      <field name="ListID" required="N"/>
      <field name="CxlRejResponseTo" required="N"/>
      <field name="CancelRestrictions" required="N"/>
      <field name="OrigClListID" required="N"/>
      <field name="ErrorCode" required="N"/>
    </message>
    <message name="OrderMassCancelReport" msgtype="r" msgcat="app">
      <field name="ClOrdID" required="N"/>
      <field name="Symbol" required="N"/>
      <field name="Text" required="N"/>
      <field name="MassCancelRequestType" required="N"/>
      <field name="MassCancelResponse" required="N"/>
      <field name="MassCancelRejectReason" required="N"/>
      <field name="TotalAffectedOrders" required="N"/>
      <field name="ErrorCode" required="N"/>
    </message>
    <message name="OrderAmendReject" msgtype="XAR" msgcat="app">
      <field name="ClOrdID" required="N"/>
      <field name="OrderID" required="N"/>
      <field name="OrderQty" required="N"/>
      <field name="OrigClOrdID" required="N"/>
      <field name="Symbol" required="N"/>
      <field name="Text" required="N"/>
      <field name="ErrorCode" required="N"/>
    </message>
    <!-- Market data -->
    <message name="InstrumentListRequest" msgtype="x" msgcat="app">
      <field name="InstrumentReqID" required="N"/>
      <field name="InstrumentListRequestType" required="N"/>
      <field name="Symbol" required="N"/>
    </message>
    <message name="InstrumentList" msgtype="y" msgcat="app">
      <field name="InstrumentReqID" required="N"/>
      <group name="NoRelatedSym" required="N">
        <field name="Symbol" required="N"/>
        <field name="Currency" required="N"/>
        <field name="MinTradeVol" required="N"/>
        <field name="MaxTradeVol" required="N"/>
        <field name="MinQtyIncrement" required="N"/>
        <field name="MarketMinTradeVol" required="N"/>
        <field name="MarketMaxTradeVol" required="N"/>
        <field name="MarketMinQtyIncrement" required="N"/>
        <field name="StartPriceRange" required="N"/>
        <field name="EndPriceRange" required="N"/>
        <field name="MinPriceIncrement" required="N"/>
      </group>
    </message>
    <message name="MarketDataRequest" msgtype="V" msgcat="app">
      <field name="MDReqID" required="N"/>
      <field name="SubscriptionRequestType" required="N"/>
      <field name="MarketDepth" required="N"/>
      <field name="AggregatedBook" required="N"/>
      <group name="NoRelatedSym" required="N">
        <field name="Symbol" required="N"/>
      </group>
      <group name="NoMDEntryTypes" required="N">
        <field name="MDEntryType" required="N"/>
      </group>
    </message>
    <message name="MarketDataRequestReject" msgtype="Y" msgcat="app">
      <field name="Text" required="N"/>
      <field name="MDReqID" required="N"/>
      <field name="MDReqRejReason" required="N"/>
      <field name="ErrorCode" required="N"/>
    </message>
    <message name="MarketDataSnapshot" msgtype="W" msgcat="app">
      <field name="Symbol" required="N"/>
      <field name="MDReqID" required="N"/>
      <field name="LastBookUpdateID" required="N"/>
      <group name="NoMDEntries" required="N">
        <field name="MDEntryType" required="N"/>
        <field name="MDEntryPx" required="N"/>
        <field name="MDEntrySize" required="N"/>
      </group>
    </message>
    <message name="MarketDataIncrementalRefresh" msgtype="X" msgcat="app">
      <field name="MDReqID" required="N"/>
      <field name="LastFragment" required="N"/>
      <group name="NoMDEntries" required="N">
        <field name="MDUpdateAction" required="N"/>
        <field name="MDEntryPx" required="N"/>
        <field name="MDEntrySize" required="N"/>
        <field name="MDEntryType" required="N"/>
        <field name="Symbol" required="N"/>
        <field name="TransactTime" required="N"/>
        <field name="TradeID" required="N"/>
        <field name="AggressorSide" required="N"/>
        <field name="FirstBookUpdateID" required="N"/>
        <field name="LastBookUpdateID" required="N"/>
      </group>
    </message>
  </messages>
  <components>
    <component name="OrderTerms">
      <field name="OrderQty" required="N"/>
      <field name="OrdType" required="N"/>
      <field name="ExecInst" required="N"/>
      <field name="Price" required="N"/>
      <field name="TriggerType" required="N"/>
      <field name="TriggerAction" required="N"/>
      <field name="TriggerPrice" required="N"/>
      <field name="TriggerPriceType" required="N"/>
      <field name="TriggerPriceDirection" required="N"/>
      <field name="TriggerTrailingDeltaBips" required="N"/>
      <field name="PegOffsetValue" required="N"/>
      <field name="PegPriceType" required="N"/>
      <field name="PegMoveType" required="N"/>
      <field name="PegOffsetType" required="N"/>
      <field name="Side" required="N"/>
      <field name="Symbol" required="N"/>
      <field name="TimeInForce" required="N"/>
      <field name="MaxFloor" required="N"/>
      <field name="CashOrderQty" required="N"/>
      <field name="TargetStrategy" required="N"/>
      <field name="StrategyID" required="N"/>
      <field name="SelfTradePreventionMode" required="N"/>
      <field name="QuoteNotionalLimit" required="N"/>
    </component>
  </components>
  <fields>
    <field number="7" name="BeginSeqNo" type="SEQNUM"/>
    <field number="8" name="BeginString" type="STRING"/>
    <field number="9" name="BodyLength" type="LENGTH"/>
    <field number="10" name="CheckSum" type="STRING"/>
    <field number="11" name="ClOrdID" type="STRING"/>
    <field number="14" name="CumQty" type="STRING"/>
    <field number="15" name="Currency" type="STRING"/>
    <field number="16" name="EndSeqNo" type="SEQNUM"/>
    <field number="17" name="ExecID" type="STRING"/>
    <field number="18" name="ExecInst" type="STRING"/>
    <field number="31" name="LastPx" type="STRING"/>
    <field number="32" name="LastQty" type="STRING"/>
    <field number="34" name="MsgSeqNum" type="SEQNUM"/>
    <field number="35" name="MsgType" type="STRING"/>
    <field number="36" name="NewSeqNo" type="SEQNUM"/>
    <field number="37" name="OrderID" type="STRING"/>
    <field number="38" name="OrderQty" type="STRING"/>
    <field number="39" name="OrdStatus" type="STRING"/>
    <field number="40" name="OrdType" type="STRING"/>
    <field number="41" name="OrigClOrdID" type="STRING"/>
    <field number="43" name="PossDupFlag" type="STRING"/>
    <field number="44" name="Price" type="STRING"/>
    <field number="45" name="RefSeqNum" type="STRING"/>
    <field number="49" name="SenderCompID" type="STRING"/>
    <field number="52" name="SendingTime" type="UTCTIMESTAMP"/>
    <field number="54" name="Side" type="STRING"/>
    <field number="55" name="Symbol" type="STRING"/>
    <field number="56" name="TargetCompID" type="STRING"/>
    <field number="58" name="Text" type="STRING"/>
    <field number="59" name="TimeInForce" type="STRING"/>
    <field number="60" name="TransactTime" type="STRING"/>
    <field number="66" name="ListID" type="STRING"/>
    <field number="70" name="AllocID" type="STRING"/>
    <field number="73" name="NoOrders" type="NUMINGROUP"/>
    <field number="95" name="RawDataLength" type="LENGTH"/>
    <field number="96" name="RawData" type="DATA"/>
    <field number="98" name="EncryptMethod" type="STRING"/>
    <field number="103" name="OrdRejReason" type="STRING"/>
    <field number="108" name="HeartBtInt" type="STRING"/>
    <field number="111" name="MaxFloor" type="STRING"/>
    <field number="112" name="TestReqID" type="STRING"/>
    <field number="122" name="OrigSendingTime" type="STRING"/>
    <field number="123" name="GapFillFlag" type="STRING"/>
    <field number="136" name="NoMiscFees" type="NUMINGROUP"/>
    <field number="137" name="MiscFeeAmt" type="STRING"/>
    <field number="138" name="MiscFeeCurr" type="STRING"/>
    <field number="139" name="MiscFeeType" type="STRING"/>
    <field number="141" name="ResetSeqNumFlag" type="STRING"/>
    <field number="146" name="NoRelatedSym" type="NUMINGROUP"/>
    <field number="148" name="Headline" type="STRING"/>
    <field number="150" name="ExecType" type="STRING"/>
    <field number="151" name="LeavesQty" type="STRING"/>
    <field number="152" name="CashOrderQty" type="STRING"/>
    <field number="211" name="PegOffsetValue" type="STRING"/>
    <field number="262" name="MDReqID" type="STRING"/>
    <field number="263" name="SubscriptionRequestType" type="STRING"/>
    <field number="264" name="MarketDepth" type="STRING"/>
    <field number="266" name="AggregatedBook" type="STRING"/>
    <field number="267" name="NoMDEntryTypes" type="NUMINGROUP"/>
    <field number="268" name="NoMDEntries" type="NUMINGROUP"/>
    <field number="269" name="MDEntryType" type="STRING"/>
    <field number="270" name="MDEntryPx" type="STRING"/>
    <field number="271" name="MDEntrySize" type="STRING"/>
    <field number="279" name="MDUpdateAction" type="STRING"/>
    <field number="281" name="MDReqRejReason" type="STRING"/>
    <field number="320" name="InstrumentReqID" type="STRING"/>
    <field number="371" name="RefTagID" type="STRING"/>
    <field number="372" name="RefMsgType" type="STRING"/>
    <field number="373" name="SessionRejectReason" type="STRING"/>
    <field number="429" name="ListStatusType" type="STRING"/>
    <field number="431" name="ListOrderStatus" type="STRING"/>
    <field number="434" name="CxlRejResponseTo" type="STRING"/>
    <field number="530" name="MassCancelRequestType" type="STRING"/>
    <field number="531" name="MassCancelResponse" type="STRING"/>
    <field number="532" name="MassCancelRejectReason" type="STRING"/>
    <field number="533" name="TotalAffectedOrders" type="STRING"/>
    <field number="553" name="Username" type="STRING"/>
    <field number="559" name="InstrumentListRequestType" type="STRING"/>
    <field number="562" name="MinTradeVol" type="STRING"/>
    <field number="574" name="MatchType" type="STRING"/>
    <field number="636" name="WorkingIndicator" type="STRING"/>
    <field number="835" name="PegMoveType" type="STRING"/>
    <field number="836" name="PegOffsetType" type="STRING"/>
    <field number="839" name="PeggedPrice" type="STRING"/>
    <field number="847" name="TargetStrategy" type="STRING"/>
    <field number="893" name="LastFragment" type="STRING"/>
    <field number="969" name="MinPriceIncrement" type="STRING"/>
    <field number="1003" name="TradeID" type="STRING"/>
    <field number="1057" name="AggressorIndicator" type="STRING"/>
    <field number="1094" name="PegPriceType" type="STRING"/>
    <field number="1100" name="TriggerType" type="STRING"/>
    <field number="1101" name="TriggerAction" type="STRING"/>
    <field number="1102" name="TriggerPrice" type="STRING"/>
    <field number="1107" name="TriggerPriceType" type="STRING"/>
    <field number="1109" name="TriggerPriceDirection" type="STRING"/>
    <field number="1140" name="MaxTradeVol" type="STRING"/>
    <field number="1385" name="ContingencyType" type="STRING"/>
    <field number="1386" name="ListRejectReason" type="STRING"/>
    <field number="2446" name="AggressorSide" type="STRING"/>
    <field number="2551" name="StartPriceRange" type="STRING"/>
    <field number="2552" name="EndPriceRange" type="STRING"/>
    <field number="6136" name="ReqID" type="STRING"/>
    <field number="7940" name="StrategyID" type="STRING"/>
    <field number="9406" name="DropCopyFlag" type="STRING"/>
    <field number="25000" name="RecvWindow" type="STRING"/>
    <field number="25001" name="SelfTradePreventionMode" type="STRING"/>
    <field number="25002" name="CancelRestrictions" type="STRING"/>
    <field number="25003" name="NoLimitIndicators" type="NUMINGROUP"/>
    <field number="25004" name="LimitType" type="STRING"/>
    <field number="25005" name="LimitCount" type="STRING"/>
    <field number="25006" name="LimitMax" type="STRING"/>
    <field number="25007" name="LimitResetInterval" type="STRING"/>
    <field number="25008" name="LimitResetIntervalResolution" type="STRING"/>
    <field number="25009" name="TriggerTrailingDeltaBips" type="STRING"/>
    <field number="25010" name="NoListTriggeringInstructions" type="NUMINGROUP"/>
    <field number="25011" name="ListTriggerType" type="STRING"/>
    <field number="25012" name="ListTriggerTriggerIndex" type="STRING"/>
    <field number="25013" name="ListTriggerAction" type="STRING"/>
    <field number="25014" name="ClListID" type="STRING"/>
    <field number="25015" name="OrigClListID" type="STRING"/>
    <field number="25016" name="ErrorCode" type="STRING"/>
    <field number="25017" name="CumQuoteQty" type="STRING"/>
    <field number="25018" name="OrderCreationTime" type="STRING"/>
    <field number="25021" name="WorkingFloor" type="STRING"/>
    <field number="25022" name="TrailingTime" type="STRING"/>
    <field number="25023" name="WorkingTime" type="STRING"/>
    <field number="25024" name="PreventedMatchID" type="STRING"/>
    <field number="25025" name="PreventedExecutionPrice" type="STRING"/>
    <field number="25026" name="PreventedExecutionQty" type="STRING"/>
    <field number="25027" name="TradeGroupID" type="STRING"/>
    <field number="25028" name="CounterSymbol" type="STRING"/>
    <field number="25029" name="CounterOrderID" type="STRING"/>
    <field number="25030" name="PreventedQty" type="STRING"/>
    <field number="25031" name="LastPreventedQty" type="STRING"/>
    <field number="25032" name="SOR" type="STRING"/>
    <field number="25033" name="OrderCancelRequestAndNewOrderSingleMode" type="STRING"/>
    <field number="25034" name="CancelClOrdID" type="STRING"/>
    <field number="25035" name="MessageHandling" type="STRING"/>
    <field number="25036" name="ResponseMode" type="STRING"/>
    <field number="25037" name="UUID" type="STRING"/>
    <field number="25038" name="OrderRateLimitExceededMode" type="STRING"/>
    <field number="25039" name="MinQtyIncrement" type="STRING"/>
    <field number="25040" name="MarketMinTradeVol" type="STRING"/>
    <field number="25041" name="MarketMaxTradeVol" type="STRING"/>
    <field number="25042" name="MarketMinQtyIncrement" type="STRING"/>
    <field number="25043" name="FirstBookUpdateID" type="STRING"/>
    <field number="25044" name="LastBookUpdateID" type="STRING"/>
    <field number="25045" name="ExecutionReportType" type="STRING"/>
    <field number="25046" name="OPO" type="STRING"/>
    <field number="25050" name="SBESchemaID" type="STRING"/>
    <field number="25051" name="SBESchemaVersion" type="STRING"/>
    <field number="25052" name="SBESchemaVersionDeprecated" type="STRING"/>
    <field number="25056" name="ExpiryReason" type="STRING"/>
    <field number="25057" name="QuoteNotionalLimit" type="STRING"/>
    <field number="25058" name="EffectiveSelfTradePreventionMode" type="STRING"/>
  </fields>
</fix>
