package interop;

import java.nio.charset.StandardCharsets;
import org.apache.seata.core.context.RootContext;
import org.apache.seata.core.model.BranchStatus;
import org.apache.seata.core.model.BranchType;
import org.apache.seata.core.model.TransactionManager;
import org.apache.seata.rm.DefaultResourceManager;
import org.apache.seata.rm.tcc.api.BusinessActionContext;
import org.apache.seata.rm.tcc.api.TwoPhaseBusinessAction;
import org.apache.seata.spring.annotation.GlobalTransactionScanner;
import org.apache.seata.tm.DefaultTransactionManager;
import org.springframework.context.support.GenericXmlApplicationContext;
import org.springframework.core.io.ByteArrayResource;

/** TCC over Dubbo. As the application "account" it provides the action, and as any other it consumes it. */
public class Dubbo {
  public interface Account {
    @TwoPhaseBusinessAction(name = "debit", commitMethod = "confirm", rollbackMethod = "cancel")
    boolean debit(BusinessActionContext context);

    boolean confirm(BusinessActionContext context);

    boolean cancel(BusinessActionContext context);
  }

  public static class Ledger implements Account {
    public boolean debit(BusinessActionContext context) {
      return note(context, "try");
    }

    public boolean confirm(BusinessActionContext context) {
      return note(context, "confirm");
    }

    public boolean cancel(BusinessActionContext context) {
      return note(context, "cancel");
    }

    private static boolean note(BusinessActionContext context, String step) {
      Shell.announce(context.getXid(), step);
      return true;
    }
  }

  private static String beans(String app, String port) {
    String account = "interface='" + Account.class.getName() + "' timeout='60000'";
    String provider = "<dubbo:protocol name='dubbo' port='" + port + "' threads='4'/>"
        + "<bean id='ledger' class='" + Ledger.class.getName() + "'/>"
        + "<dubbo:service " + account + " ref='ledger'/>";
    String consumer = "<dubbo:reference id='account' " + account + " retries='0' url='dubbo://127.0.0.1:" + port + "'/>";
    return "<beans xmlns='http://www.springframework.org/schema/beans' xmlns:dubbo='http://dubbo.apache.org/schema/dubbo'>"
        + "<bean class='" + GlobalTransactionScanner.class.getName() + "'>"
        + "<constructor-arg index='0' value='" + app + "'/><constructor-arg index='1' value='test_group'/></bean>"
        + "<dubbo:application name='" + app + "' qos-enable='false'/><dubbo:registry address='N/A'/>"
        + (app.equals("account") ? provider : consumer)
        + "</beans>";
  }

  public static void main(String[] args) throws Exception {
    String beans = beans(System.getProperty("app"), System.getProperty("providerPort"));
    GenericXmlApplicationContext spring = new GenericXmlApplicationContext();
    spring.setValidating(false);
    spring.load(new ByteArrayResource(beans.getBytes(StandardCharsets.UTF_8)));
    spring.refresh();
    TransactionManager tm = new DefaultTransactionManager();
    Shell.serve((command, words) -> {
      switch (command) {
        case "debit":
          String xid = tm.begin(null, null, "pay", 600_000);
          RootContext.bind(xid);
          ((Account) spring.getBean("account")).debit(null);
          return xid;
        case "reconnect": // The client's own timer would take a minute, but any request makes it dial at once.
          DefaultResourceManager.get().branchReport(BranchType.TCC, "127.0.0.1:1:1", 1, BranchStatus.PhaseOne_Done, null);
          return "";
        case "commit": return tm.commit(words[0]).name();
        case "rollback": return tm.rollback(words[0]).name();
        default: throw new IllegalArgumentException(command);
      }
    });
  }
}
